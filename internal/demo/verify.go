package demo

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/terminal"
)

func (t *tour) verify(ctx context.Context) error {
	t.Out.Lines("5. Reading every file back from the site.")
	var mu sync.Mutex // guards the output and the counts
	var same, different int64
	var group errgroup.Group
	group.SetLimit(transfers)
	var listErr error
	for sent, err := range t.manifest.all() {
		if listErr = cmp.Or(err, ctx.Err()); listErr != nil {
			break
		}
		group.Go(func() error {
			fault := t.compare(ctx, sent)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case ctx.Err() != nil:
				return ctx.Err()
			case fault == nil:
				same++
				t.Out.Progressf("   %s of %s", terminal.Number(same), terminal.Count(t.manifest.count, "file"))
			default:
				if different++; different <= namedFiles {
					t.Out.Linef("   DIFFERENT %s: %v", terminal.Quote(sent.Key), fault)
				}
			}
			return nil
		})
	}
	if err := cmp.Or(group.Wait(), listErr); err != nil {
		return err
	}
	if different > 0 {
		return fmt.Errorf("%s of %s did not come back as uploaded", terminal.Number(different), terminal.Count(t.manifest.count, "file"))
	}
	t.Out.Linef("   SHA-256 matches for %s of %s.", terminal.Number(same), terminal.Count(t.manifest.count, "file"))
	return nil
}

func (t *tour) compare(ctx context.Context, sent upload) error {
	sum, err := t.destination.digest(ctx, sent.Key)
	if err == nil && sum != sent.SHA256 {
		err = fmt.Errorf("its SHA-256 is %x, and should be %x", sum, sent.SHA256)
	}
	return err
}
