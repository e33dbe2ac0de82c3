package demo

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// namedFiles is how many skipped or differing files are shown by name.
const namedFiles = 10

// unfitError is a file's own fault, for which it is skipped.
type unfitError struct{ error }

func (t *tour) upload(ctx context.Context) error {
	t.Out.Linef("2. Uploading %s, with the site paused.", t.Files.origin)
	scratch, err := os.Stat(t.Scratch)
	if err != nil {
		return err
	}
	var mu sync.Mutex // guards the output, the manifest and skipped
	var skipped int64
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(transfers)
	for f := range t.Files.walk(scratch) {
		if running.Err() != nil {
			break
		}
		group.Go(func() error {
			sent, err := t.send(running, f)
			mu.Lock()
			defer mu.Unlock()
			if unfit, ok := errors.AsType[unfitError](err); ok {
				if skipped++; skipped <= namedFiles {
					t.Out.Linef("   skipped %s: %v", terminal.Quote(f.key), unfit)
				}
				return nil
			}
			if err != nil {
				return fmt.Errorf("upload %q: %w", f.key, err)
			}
			err = t.manifest.add(sent)
			t.Out.Progressf("   %s, %s", terminal.Count(t.manifest.count, "file"), terminal.Size(t.manifest.bytes))
			return err
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return err
	}
	if skipped > namedFiles {
		t.Out.Linef("   skipped %s more", terminal.Number(skipped-namedFiles))
	}
	if t.manifest.count == 0 {
		return fmt.Errorf("there is no file to upload in %s", t.Files.origin)
	}
	overview, err := t.Operator.Overview(ctx)
	if err != nil {
		return err
	}
	t.Out.Linef("   %s stored; %s PENDING.", terminal.Count(t.manifest.count, "file"), backlog.Replicas(backlog.Total(overview).Pending))
	return t.showStatus(ctx, schemas.Pending)
}

func (t *tour) send(ctx context.Context, f file) (upload, error) {
	if f.unfit != nil {
		return upload{}, unfitError{f.unfit}
	}
	opened, err := os.Open(f.path)
	if err != nil {
		return upload{}, unfitError{withoutPath(err)}
	}
	defer opened.Close()
	info, err := opened.Stat()
	if err != nil {
		return upload{}, unfitError{withoutPath(err)}
	}
	body := &hashingReader{file: opened, left: info.Size(), hash: sha256.New()}
	err = t.source.put(ctx, f.key, body, info.Size())
	sum, readErr := body.result()
	if readErr != nil && ctx.Err() == nil {
		return upload{}, unfitError{withoutPath(readErr)}
	}
	return upload{Key: f.key, Size: info.Size(), SHA256: sum}, err
}

// hashingReader hashes the bytes that are sent, so a file that changes afterwards is no difference.
// It is locked because an HTTP transport may still be reading when a request has returned.
type hashingReader struct {
	mu   sync.Mutex
	file io.Reader
	left int64
	hash hash.Hash
	err  error
}

func (r *hashingReader) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n, err := r.file.Read(p)
	r.hash.Write(p[:n])
	if r.left -= int64(n); errors.Is(err, io.EOF) {
		if r.left == 0 {
			return n, err
		}
		err = errors.New("it is shorter than its size says")
	}
	r.err = cmp.Or(r.err, err)
	return n, err
}

func (r *hashingReader) result() ([sha256.Size]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return [sha256.Size]byte(r.hash.Sum(nil)), r.err
}
