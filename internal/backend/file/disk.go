package file

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
)

const (
	// defaultPatience is how long a call to a disk may take before the disk counts as hung. A disk may have to spin up.
	defaultPatience = 20 * time.Second
	// A disk is slow while a call has used up more than one in so many parts of its patience.
	slowShare = 40
	// A disk is disabled when it has failed on so many different blobs within strikeWindow.
	maxStrikes   = 3
	strikeWindow = 10 * time.Minute

	lockName = "afterbeat-lock"
)

var errTaken = errors.New("another process serves it, and a location with several mountpaths has only one: stop that one, or serve the location to several gateways with afterbeat node")

// disk is a mountpath with what this process has learnt about it.
type disk struct {
	store    *Store
	patience time.Duration
	// troubled is told of each failure, and must not block.
	troubled func()

	used, total atomic.Int64
	// saved is the serial of the record that it has.
	saved      atomic.Int64
	inspecting atomic.Bool
	// late counts the calls that make it slow.
	late atomic.Int64

	mu sync.Mutex
	// stuck counts the calls that are overdue. stalled is closed while there are any.
	stuck   int
	stalled chan struct{}
	strikes map[string]time.Time
	fault   error
	lock    *os.File
}

func (l *Location) newDisk(store *Store) *disk {
	return &disk{store: store, patience: l.patience, troubled: l.nudge, stalled: make(chan struct{}), strikes: map[string]time.Time{}}
}

// ask makes a call to a disk, and leaves it behind if the disk hangs or ctx ends: no system call on a file can be
// interrupted. So call must share no memory with what its caller does after an error. about names the blob.
func ask[T any](ctx context.Context, d *disk, about string, call func() (T, error)) (T, error) {
	return askWithin(ctx, d, about, d.patience, call)
}

func askWithin[T any](ctx context.Context, d *disk, about string, patience time.Duration, call func() (T, error)) (none T, _ error) {
	d.mu.Lock()
	stalled, hung := d.stalled, d.stuck > 0
	d.mu.Unlock()
	if hung {
		return none, d.hung()
	}
	var value T
	done := make(chan error, 1)
	go func() {
		overdue := time.AfterFunc(patience, d.stall)
		late := time.AfterFunc(patience/slowShare, func() { d.late.Add(1) })
		var err error
		value, err = call()
		if !late.Stop() {
			d.late.Add(-1)
		}
		if !overdue.Stop() {
			d.unstall()
		}
		d.observe(about, err)
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-stalled:
		return none, d.hung()
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// change is ask for a call that changes the disk. It outlasts ctx, since its caller may hold a blob's lock for it.
func (d *disk) change(ctx context.Context, about string, call func(*os.Root) error) error {
	ctx = context.WithoutCancel(ctx)
	_, err := ask(ctx, d, about, func() (struct{}, error) {
		root, err := d.store.enter(ctx)
		if err != nil {
			return struct{}{}, err
		}
		defer root.Close()
		return struct{}{}, call(root)
	})
	return err
}

func (d *disk) hung() error {
	return fmt.Errorf("%s has not answered within %s", d.store.root, d.patience)
}

func (d *disk) stall() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stuck++; d.stuck == 1 {
		close(d.stalled)
		now := time.Now()
		d.strikes[now.String()], d.fault = now, d.hung()
		d.troubled()
	}
}

func (d *disk) unstall() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stuck--; d.stuck == 0 {
		d.stalled = make(chan struct{})
	}
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// observe holds a failure against the disk, unless it is full or away, or the process is at fault. One bad
// file counts once, however often it is asked for.
func (d *disk) observe(about string, err error) {
	harmless := []error{backend.ErrNotFound, context.Canceled, context.DeadlineExceeded, fs.ErrClosed, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM}
	if err == nil || about == "" || isFull(err) || slices.ContainsFunc(harmless, func(kind error) bool { return errors.Is(err, kind) }) {
		return
	}
	defer d.troubled()
	if _, away := errors.AsType[awayError](err); away || errors.Is(err, fs.ErrNotExist) {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fault = err; len(d.strikes) < 2*maxStrikes {
		d.strikes[about] = time.Now()
	}
}

// failing returns the latest failure of a disk that keeps failing, or nil.
func (d *disk) failing() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.strikes, func(_ string, at time.Time) bool { return time.Since(at) > strikeWindow })
	if len(d.strikes) < maxStrikes {
		return nil
	}
	return d.fault
}

func (d *disk) pardon() {
	d.mu.Lock()
	defer d.mu.Unlock()
	clear(d.strikes)
}

// probe fails unless the disk is there, and notes how full it is.
func (d *disk) probe(ctx context.Context) error {
	_, err := ask(ctx, d, "", func() (struct{}, error) {
		root, err := d.store.enter(ctx)
		if err != nil {
			return struct{}{}, err
		}
		if used, free, ok := d.store.usage(); ok {
			d.used.Store(used)
			d.total.Store(used + free)
		}
		return struct{}{}, root.Close()
	})
	return err
}

// percent is coarse, so that disks which are about as full share the new mirrors.
func (d *disk) percent() int64 { return d.used.Load() / max(d.total.Load()/100, 1) }

// claim keeps other processes off the disk, since the blobs' locks are in this one's memory.
func (d *disk) claim(ctx context.Context) error {
	return d.change(ctx, "", func(root *os.Root) error {
		d.mu.Lock()
		held := d.lock != nil
		d.mu.Unlock()
		if held {
			return nil
		}
		lock, err := root.OpenFile(lockName, os.O_RDWR|os.O_CREATE, fileMode)
		if err != nil {
			return err
		}
		if err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
			err = errTaken
		}
		if err != nil {
			return errors.Join(fmt.Errorf("lock %s: %w", d.store.root, err), lock.Close())
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.lock = lock
		return nil
	})
}

// release lets the disk be unmounted.
func (d *disk) release() {
	d.mu.Lock()
	lock := d.lock
	d.lock = nil
	d.mu.Unlock()
	if lock != nil {
		// If the disk hangs, the file's finalizer closes it.
		_, _ = ask(context.Background(), d, "", func() (struct{}, error) {
			// A child between fork and exec shares the open file, so to close it is not enough.
			return struct{}{}, errors.Join(syscall.Flock(int(lock.Fd()), syscall.LOCK_UN), lock.Close())
		})
	}
}
