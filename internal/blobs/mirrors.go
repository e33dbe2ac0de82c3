package blobs

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// mirrorsTimeout is how long a read that has failed waits to hear of other mirrors, before it turns elsewhere.
const mirrorsTimeout = 3 * time.Second

// Disks returns the mountpaths of a configured location, if it is of a type that has them.
func (b *Blobs) Disks(location string) (backend.Disks, bool) {
	l, _ := b.Location(location)
	disks, ok := l.Store.(backend.Disks)
	return disks, ok
}

// WithDisks returns the names of the locations that have mountpaths, sorted.
func (b *Blobs) WithDisks() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(b.known())), func(name string) bool {
		_, ok := b.Disks(name)
		return !ok
	})
}

// statMarker looks for a location's marker blob. Mountpaths bear their location's id, so one that answers vouches
// for it, and the loss of the disk that had the marker says nothing of the others.
func (b *Blobs) statMarker(ctx context.Context, h *home, marker string) error {
	_, err := h.Store.Stat(ctx, marker)
	if errors.Is(err, backend.ErrDiskAway) {
		return nil
	}
	if disks, ok := h.Store.(backend.Disks); ok && errors.Is(err, backend.ErrNotFound) {
		if state, err := disks.Mountpaths(ctx); err != nil {
			return err
		} else if state.GivenUp > 0 {
			return b.writeMarker(ctx, h, marker)
		}
	}
	return err
}

// otherMirrors is a Reader's way through the mirrors of its first source, for the block in hand.
type otherMirrors struct {
	listed bool
	left   []string
	// unsure is the failure of one that may be good.
	unsure error
}

// turnToMirror tries the copy that has just failed again, by another of its files. If it has none left, the
// error is what to hold against the copy.
func (r *Reader) turnToMirror(src source, err error) (turned bool, _ error) {
	disks, ok := r.blobs.Disks(src.Location)
	// A location turns to another mirror by itself if one does not open.
	if !ok || src.Name == "" || r.stream == nil && src.mirror == "" {
		return false, err
	}
	m := &r.mirrors
	if !m.listed {
		ctx, cancel := context.WithTimeout(r.ctx, mirrorsTimeout)
		defer cancel()
		mirrors, listErr := disks.Mirrors(ctx, src.Name)
		if listErr != nil && !errors.Is(listErr, backend.ErrNotFound) {
			return false, fmt.Errorf("%w: %s; and its other mirrors cannot be listed: %s", ErrUnavailable, err.Error(), listErr.Error())
		}
		m.unsure = unproven(mirrors, err)
		if len(mirrors) == 1 && src.mirror == "" {
			return false, cmp.Or(m.unsure, err)
		}
		// The first is most likely the one that has failed, so it comes last.
		for _, mirror := range slices.Concat(mirrors[min(1, len(mirrors)):], mirrors[:min(1, len(mirrors))]) {
			if mirror.Mountpath != src.mirror {
				m.left = append(m.left, mirror.Mountpath)
			}
		}
		m.listed = true
		r.blobs.damageLog.Warn().Err(err).Str("bucket", r.blob.Bucket).Str("key", r.blob.Key).
			Msg("a mirror is damaged or cannot be read: the read turns to another, and a scrub repairs it")
	}
	if !errors.Is(err, ErrDamaged) {
		m.unsure = err
	}
	if len(m.left) == 0 {
		return false, cmp.Or(m.unsure, err)
	}
	_ = r.closeStream() // it has failed already
	r.sources[0].mirror, m.left = m.left[0], m.left[1:]
	return true, nil
}

// unproven returns what to say in place of a copy's damage while a mountpath that cannot be read may have a good
// mirror, and otherwise nil.
func unproven(mirrors []backend.Mirror, err error) error {
	if !errors.Is(err, ErrDamaged) || !slices.ContainsFunc(mirrors, func(m backend.Mirror) bool { return m.Others }) {
		return nil
	}
	return fmt.Errorf("%w: %s; a good mirror may be on a mountpath that is unavailable", ErrUnavailable, err.Error())
}

// readMirror does not take a file that has gone for a copy that is missing, since files move between mountpaths.
func (b *Blobs) readMirror(ctx context.Context, c metadata.Copy, mountpath string, span schemas.Span) (io.ReadCloser, error) {
	disks, ok := b.Disks(c.Location)
	if !ok {
		return nil, notConfigured(c.Location)
	}
	stream, err := disks.ReadMirror(ctx, c.Name, mountpath, span)
	if err != nil {
		return nil, unanswered(c.Location, err)
	}
	return stream, nil
}

// unanswered is observe for a failure that is about one mountpath, and so is not held against its location.
func unanswered(location string, err error) error {
	return fmt.Errorf("%w: location %s: %s", ErrUnavailable, location, err.Error())
}

// checkMirror reads one file of a copy. meter may be nil.
func (b *Blobs) checkMirror(ctx context.Context, blob metadata.Blob, c metadata.Copy, mirror backend.Mirror, meter Meter) error {
	if mirror.Size != blob.Size {
		return wrongSize(blob, c, mirror.Size)
	}
	stream, err := b.readMirror(ctx, c, mirror.Mountpath, schemas.Span{Length: blob.Size})
	if err != nil {
		return err
	}
	defer stream.Close()
	return b.checkBytes(blob, c, meter.on(stream))
}

func wrongSize(blob metadata.Blob, c metadata.Copy, size int64) error {
	return damage(blob, c.Location, fmt.Sprintf("has the size %d, and should have %d", size, blob.Size))
}

// Check asks a location, now, whether a copy is what it should be. It fails with ErrDamaged if the answer is
// no, and with another error if there is none. It reads the bytes unless the location vouches for their digest.
// Of a copy's mirrors, one must be good.
func (b *Blobs) Check(ctx context.Context, blob metadata.Blob, c metadata.Copy) error {
	if c.Inline() {
		return b.checkBytes(blob, c, bytes.NewReader(c.Body))
	}
	err := b.checkStored(ctx, blob, c)
	disks, ok := b.Disks(c.Location)
	if !ok || !errors.Is(err, ErrDamaged) || errors.Is(err, errMissing) {
		return err
	}
	mirrors, listErr := disks.Mirrors(ctx, c.Name)
	if listErr != nil || len(mirrors) == 1 {
		return cmp.Or(b.answered(ctx, b.known()[c.Location], blob, listErr), unproven(mirrors, err), err)
	}
	for _, mirror := range slices.Backward(mirrors) {
		if mirror.Disabled {
			continue
		}
		if fault := b.checkMirror(ctx, blob, c, mirror, nil); fault == nil {
			return nil
		} else if !errors.Is(fault, ErrDamaged) {
			err = fault
		}
	}
	return cmp.Or(unproven(mirrors, err), err)
}

// RemoveUnknown removes a blob that a location has and the metadata does not know. The caller has seen to that.
func (b *Blobs) RemoveUnknown(ctx context.Context, location, name string) error {
	h, err := b.home(location)
	if err != nil {
		return err
	}
	stray := metadata.Stray{Location: location, Key: name}
	if err := b.metadata.Abandon(ctx, stray); err != nil {
		return err
	}
	// Abandon leaves a name that a copy has.
	if copies, err := b.metadata.NamedCopies(ctx, location, name, 1); err != nil || len(copies) > 0 && copies[0].Name == name {
		return cmp.Or(err, metadata.ErrCopiesChanged)
	}
	return b.remove(ctx, h, []metadata.Stray{stray})
}
