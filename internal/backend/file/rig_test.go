package file_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	patience = time.Minute
	poll     = 2 * time.Millisecond
)

func start(t *testing.T, options file.Options) (_ *file.Location, stop func()) {
	t.Helper()
	l, err := file.OpenLocation(t.Context(), options)
	require.NoError(t, err)
	return l, run(t, l)
}

func run(t *testing.T, l *file.Location) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { l.Run(ctx) })
	stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		l.Close()
	})
	t.Cleanup(stop)
	return stop
}

// rig is a running location whose mountpaths are folders of dir, each named by one letter.
type rig struct {
	*file.Location
	t        *testing.T
	dir      string
	options  file.Options
	patience time.Duration
	stop     func()
	// fault sees each write to a draft, with its mountpath's letter and its size so far.
	fault atomic.Pointer[func(disk string, size int64) error]
	blobs map[string][]byte
}

func newRig(t *testing.T, disks string, mirror int) *rig {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir(), patience: patience, stop: func() {}, blobs: map[string][]byte{}}
	r.options.Mirror = mirror
	r.configure(disks)
	return r
}

func (r *rig) path(disk string) string { return filepath.Join(r.dir, disk) }

// configure restarts the location with other mountpaths in its config.
func (r *rig) configure(disks string) {
	r.t.Helper()
	r.options.Mountpaths = nil
	for disk := range strings.SplitSeq(disks, "") {
		r.options.Mountpaths = append(r.options.Mountpaths, r.path(disk))
	}
	r.restart()
}

func (r *rig) restart() {
	r.t.Helper()
	r.stop()
	l, err := file.OpenFaulty(r.t.Context(), r.options, r.patience, func(draft *os.File) error {
		fault := r.fault.Load()
		if info, err := draft.Stat(); fault != nil && err == nil {
			return (*fault)(strings.TrimPrefix(draft.Name(), r.dir)[1:2], info.Size())
		}
		return nil
	})
	require.NoError(r.t, err)
	if r.options.Identity != "" {
		require.Equal(r.t, r.options.Identity, l.Identity())
	}
	r.Location, r.options.Identity, r.stop = l, l.Identity(), run(r.t, l)
}

func (r *rig) inject(fault func(disk string, size int64) error) { r.fault.Store(&fault) }

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return data
}

func newName() string { return hex.EncodeToString(random(12)) }

func (r *rig) write(size int) (name string, err error) {
	name, data := newName(), random(size)
	if err = r.Write(r.t.Context(), name, bytes.NewReader(data), int64(size)); err == nil {
		r.blobs[name] = data
	}
	return name, err
}

func (r *rig) fill(count int) {
	r.t.Helper()
	for range count {
		_, err := r.write(100)
		require.NoError(r.t, err)
	}
}

// on returns a blob that exactly these disks have, and writes more until there is one.
func (r *rig) on(disks string) string {
	for {
		for name := range r.blobs {
			if r.holders(name) == disks {
				return name
			}
		}
		r.fill(1)
	}
}

func (r *rig) file(disk, name string) string {
	return filepath.Join(r.dir, disk, name[len(name)-2:], name)
}

// holders returns the letters of the folders that have a file of a blob.
func (r *rig) holders(name string) (disks string) {
	paths, _ := filepath.Glob(r.file("?", name))
	for _, path := range paths {
		disks += strings.TrimPrefix(path, r.dir)[1:2]
	}
	return disks
}

func (r *rig) count(disk string) int {
	paths, _ := filepath.Glob(filepath.Join(r.path(disk), "??", "*"))
	return len(paths)
}

func (r *rig) read(name string) ([]byte, error) {
	stream, err := r.Read(r.t.Context(), name, schemas.Span{Length: math.MaxInt64})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return io.ReadAll(stream)
}

func (r *rig) try(action schemas.MountpathAction, disk string, force bool) error {
	if action == schemas.MountpathAttach {
		require.NoError(r.t, os.MkdirAll(r.path(disk), 0o700))
	}
	_, err := r.ChangeMountpath(r.t.Context(), schemas.MountpathRequest{Action: action, Path: r.path(disk), Force: force})
	return err
}

// change makes a change, and returns its resilver once that has completed.
func (r *rig) change(action schemas.MountpathAction, disk string) backend.Resilver {
	r.t.Helper()
	require.NoError(r.t, r.try(action, disk, false))
	return r.settle()
}

func (r *rig) command(command backend.ResilverCommand) backend.Resilver {
	status, err := r.Resilver(r.t.Context(), command)
	require.NoError(r.t, err)
	return status
}

func (r *rig) settle() backend.Resilver {
	r.t.Helper()
	require.Eventually(r.t, func() bool { return r.command(backend.ResilverShow).State == schemas.JobCompleted }, patience, poll)
	return r.command(backend.ResilverShow)
}

func (r *rig) state() schemas.Disks {
	disks, err := r.Mountpaths(r.t.Context())
	require.NoError(r.t, err)
	return disks
}

func (r *rig) mountpath(disk string) schemas.Mountpath {
	all := r.state().Mountpaths
	if at := slices.IndexFunc(all, func(m schemas.Mountpath) bool { return m.Path == r.path(disk) }); at >= 0 {
		return all[at]
	}
	return schemas.Mountpath{}
}

// await returns once a mountpath is in a state, and the resilver that follows from that has begun.
func (r *rig) await(disk string, state schemas.MountpathState) {
	r.t.Helper()
	require.Eventually(r.t, func() bool {
		return r.mountpath(disk).State == state && r.command(backend.ResilverShow).Version == r.state().Version
	}, patience, poll)
}

func (r *rig) unmount(disk string) {
	require.NoError(r.t, os.Rename(r.path(disk), r.path(disk)+".away"))
	require.NoError(r.t, os.Mkdir(r.path(disk), 0o700))
}

func (r *rig) remount(disk string) {
	require.NoError(r.t, os.Remove(r.path(disk)), "the bare mount point must have stayed empty")
	require.NoError(r.t, os.Rename(r.path(disk)+".away", r.path(disk)))
}

func (r *rig) trim() (removed int64) {
	for name := range r.blobs {
		tended, err := r.Tend(r.t.Context(), name, backend.TendOptions{Trim: true})
		require.NoError(r.t, err)
		removed += tended.Removed.Count
	}
	return removed
}

// requireMirrored checks that each blob has just so many files on some disks, all good, and that its main copy is one.
func (r *rig) requireMirrored(disks string, files int) {
	r.t.Helper()
	for name, data := range r.blobs {
		holders := ""
		for disk := range strings.SplitSeq(disks, "") {
			if content, err := os.ReadFile(r.file(disk, name)); err == nil {
				require.True(r.t, bytes.Equal(data, content), "%s on %s", name, disk)
				holders += disk
			}
		}
		require.Len(r.t, holders, files, name)
		got, err := r.read(name)
		require.NoError(r.t, err)
		require.True(r.t, bytes.Equal(data, got), name)
	}
	survey, err := r.Survey(r.t.Context(), "")
	require.NoError(r.t, err)
	require.Empty(r.t, survey.Needs)
}
