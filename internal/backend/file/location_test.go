package file_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	attach  = schemas.MountpathAttach
	detach  = schemas.MountpathDetach
	enable  = schemas.MountpathEnable
	disable = schemas.MountpathDisable
)

func TestLocationConforms(t *testing.T) {
	for disks, mirror := range map[string]int{"a": 1, "abc": 2} {
		t.Run(disks, func(t *testing.T) {
			r := newRig(t, disks, mirror)
			r.SetBatch(2)
			backendtest.Store(t, r.Location, backendtest.NoDigests)
		})
	}
}

func TestWriteHasAllItsMirrorsWhenItReturns(t *testing.T) {
	r := newRig(t, "abc", 2)
	r.fill(60)
	r.requireMirrored("abc", 2)
	for _, disk := range []string{"a", "b", "c"} {
		require.Greater(t, r.count(disk), 15)
	}
}

func TestOneFolderStaysAsItWasUntilItGrows(t *testing.T) {
	store, root := newStore(t)
	before := tree(t, root)
	options := file.Options{Mountpaths: []string{root}, Identity: store.Identity()}
	l, stop := start(t, options)
	other, _ := start(t, options)
	require.Equal(t, store.Identity(), l.Identity())
	require.Equal(t, before, tree(t, root))
	stop()

	options.Mountpaths, options.Mirror = []string{filepath.Join(root, "..", "new"), root}, 2
	options.Alone = func(context.Context) error { return errors.New("gateway two runs") }
	_, err := file.OpenLocation(t.Context(), options)
	require.ErrorContains(t, err, "gateway two runs")
	require.Equal(t, before, tree(t, root))

	options.Alone = nil
	l, _ = start(t, options)
	require.Equal(t, store.Identity(), l.Identity())
	require.Eventually(t, func() bool { mirrors, _ := l.Mirrors(t.Context(), blob); return len(mirrors) == 2 }, patience, poll)
	_, err = other.Stat(t.Context(), newName())
	require.ErrorContains(t, err, "only one process can serve", "it must not take a blob on the new disk for missing")
	_, err = file.OpenLocation(t.Context(), options)
	require.ErrorContains(t, err, "another process serves it")
}

func TestIdentityAndBlobsOutlastTheFirstDisk(t *testing.T) {
	r := newRig(t, "abc", 2)
	r.fill(10)
	r.stop()
	r.unmount("a")
	r.restart()
	require.Equal(t, schemas.MountpathMissing, r.mountpath("a").State)
	r.settle()
	r.requireMirrored("bc", 2)
	r.remount("a")
}

func TestChangesAreRememberedAgainstTheConfig(t *testing.T) {
	r := newRig(t, "ab", 1)
	r.options.Memo = filepath.Join(t.TempDir(), "memo")
	r.restart()
	r.fill(10)
	r.change(attach, "c")
	r.change(detach, "a")
	r.change(disable, "b")
	r.restart()
	for disk, state := range map[string]schemas.MountpathState{"a": schemas.MountpathDetached, "b": schemas.MountpathDisabled, "c": schemas.MountpathActive} {
		require.Equal(t, state, r.mountpath(disk).State)
	}
	r.change(detach, "b")
	require.NoError(t, errors.Join(os.RemoveAll(r.path("a")), os.RemoveAll(r.path("b"))))
	r.restart()
	r.requireMirrored("c", 1)

	r.configure("c")
	r.configure("ca")
	require.Equal(t, schemas.MountpathActive, r.mountpath("a").State, "to list a path again attaches it")
}

func TestDisksMayChangePlaces(t *testing.T) {
	r := newRig(t, "ab", 1)
	r.fill(10)
	r.stop()
	require.NoError(t, errors.Join(os.Rename(r.path("b"), r.path("c")), os.Rename(r.path("a"), r.path("b"))))
	r.configure("bc")
	require.Len(t, r.state().Mountpaths, 2)
	r.requireMirrored("bc", 1)
}

func TestBlobOnAnAbsentDiskIsNotMissingUntilThatIsGivenUp(t *testing.T) {
	r := newRig(t, "ab", 1)
	sole, other := r.on("a"), r.on("b")
	r.unmount("a")
	requireUnknown := func() {
		t.Helper()
		_, readErr := r.read(sole)
		_, statErr := r.Stat(t.Context(), sole)
		for _, err := range []error{readErr, statErr} {
			require.ErrorIs(t, err, backend.ErrDiskAway)
			require.NotErrorIs(t, err, backend.ErrNotFound)
		}
		_, err := backendtest.Collect(r.Blobs(t.Context(), ""))
		require.ErrorContains(t, err, "is its disk mounted?")
		_, err = r.read(other)
		require.NoError(t, err)
	}
	requireUnknown()
	r.change(disable, "a")
	r.restart()
	requireUnknown()
	require.ErrorContains(t, r.try(detach, "a", false), "only copies")
	require.ErrorContains(t, r.try(attach, "a", false), "only copies")
	require.ErrorContains(t, r.try(enable, "a", false), "is its disk mounted?")

	require.NoError(t, r.try(detach, "a", true))
	_, err := r.read(sole)
	require.ErrorIs(t, err, backend.ErrNotFound)
	require.Equal(t, 1, r.state().GivenUp)

	r.remount("a")
	r.change(attach, "a")
	r.requireMirrored("ab", 1)
}

func TestSecondLossBeforeTheResilverNeedsForce(t *testing.T) {
	r := newRig(t, "abcd", 2)
	r.fill(5)
	r.stop()
	r.unmount("a")
	r.unmount("b")
	r.restart()
	r.settle()
	require.ErrorContains(t, r.try(detach, "a", false), "only copies")
	require.ErrorContains(t, r.try(detach, "b", false), "only copies")

	r.remount("b")
	r.await("b", schemas.MountpathActive)
	r.settle()
	r.unmount("c")
	require.NoError(t, r.try(detach, "c", false), "each of its blobs is on another")
}

func TestDiskThatComesBackRevivesNothing(t *testing.T) {
	r := newRig(t, "abc", 2)
	doomed := r.on("ab")
	r.unmount("a")
	r.await("a", schemas.MountpathMissing)
	require.NoError(t, r.Remove(t.Context(), doomed))
	delete(r.blobs, doomed)
	r.change(attach, "d")
	r.change(detach, "b")
	r.change(attach, "e")
	r.change(detach, "c")
	r.restart()
	r.remount("a")
	r.await("a", schemas.MountpathActive)
	r.settle()
	require.Empty(t, r.holders(doomed))
	tombstones, _ := filepath.Glob(filepath.Join(r.dir, "?", "removed", "*"))
	require.Empty(t, tombstones)
}

func TestWriteGoesRoundADiskThatFillsUpInMidBody(t *testing.T) {
	r := newRig(t, "ab", 1)
	var refused atomic.Bool
	r.inject(func(disk string, size int64) error {
		if disk == "a" && size > 0 {
			refused.Store(true)
			return syscall.ENOSPC
		}
		return nil
	})
	for !refused.Load() {
		name, err := r.write(600 << 10)
		require.NoError(t, err)
		got, err := os.ReadFile(r.file("b", name))
		require.NoError(t, err)
		require.True(t, bytes.Equal(r.blobs[name], got))
	}
	r.command(backend.ResilverStart)
	require.Zero(t, r.settle().Unsolved, "a blob does without a proper mountpath that is full")

	r.inject(func(string, int64) error { return syscall.ENOSPC })
	name, err := r.write(1)
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Empty(t, r.holders(name))
	require.Equal(t, schemas.MountpathActive, r.mountpath("a").State)
	drafts, _ := filepath.Glob(filepath.Join(r.dir, "?", "drafts", "*"))
	require.Empty(t, drafts)
}

func TestWriteFailsRatherThanTakeWrongBytesFromAFailedDisk(t *testing.T) {
	r := newRig(t, "ab", 1)
	var failed atomic.Bool
	r.inject(func(disk string, size int64) error {
		if size == 0 || failed.Swap(true) {
			return nil
		}
		drafts, _ := filepath.Glob(filepath.Join(r.path(disk), "drafts", "*"))
		return errors.Join(syscall.EIO, os.WriteFile(drafts[0], make([]byte, size), 0o600))
	})
	name, err := r.write(600 << 10)
	require.Error(t, err)
	require.Empty(t, r.holders(name))
}

func TestDiskThatKeepsFailingIsDisabledUntilItIsEnabled(t *testing.T) {
	r := newRig(t, "abc", 2)
	r.inject(func(disk string, _ int64) error {
		if disk == "a" {
			return syscall.EIO
		}
		return nil
	})
	r.fill(30)
	r.await("a", schemas.MountpathDisabled)
	require.Contains(t, r.mountpath("a").Error, "input/output error")
	r.fault.Store(nil)
	r.restart()
	r.settle()
	r.requireMirrored("bc", 2)
	require.Equal(t, schemas.MountpathDisabled, r.mountpath("a").State)
	require.Positive(t, r.change(enable, "a").Restored.Count)
}

func TestFewerDisksThanTheMirrorTakeWritesAndCatchUp(t *testing.T) {
	r := newRig(t, "ab", 2)
	r.unmount("a")
	r.fill(5)
	r.requireMirrored("b", 1)
	r.remount("a")
	r.await("a", schemas.MountpathActive)
	r.settle()
	r.requireMirrored("ab", 2)
}

type onRead func()

func (f onRead) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestWriteThatOutlastsItsDiskLandsOnAnother(t *testing.T) {
	for _, disks := range []string{"a", "ab"} {
		t.Run(disks, func(t *testing.T) {
			r := newRig(t, disks, 1)
			name, data := newName(), random(600<<10)
			body := io.MultiReader(bytes.NewReader(data[:300<<10]), onRead(func() {
				require.NoError(t, r.try(attach, "c", false))
				for disk := range strings.SplitSeq(disks, "") {
					require.NoError(t, r.try(detach, disk, false))
				}
				if disks == "ab" { // the first disk's walker waits for a write that has no draft
					r.settle()
				}
			}), bytes.NewReader(data[300<<10:]))
			require.NoError(t, r.Write(t.Context(), name, body, int64(len(data))))
			r.blobs[name] = data
			r.requireMirrored("c", 1)
			r.await("a", schemas.MountpathDetached)
			require.Equal(t, "c", r.holders(name))
		})
	}
}

func TestRepairTakesOnlyTheRightBytesAndRevivesNothing(t *testing.T) {
	r := newRig(t, "ab", 2)
	name := r.on("ab")
	data, digest := r.blobs[name], md5.Sum(r.blobs[name])
	repair := func(body io.Reader) error {
		return r.RepairMirror(t.Context(), name, r.path("a"), body, 100, digest[:])
	}
	require.ErrorContains(t, repair(bytes.NewReader(random(100))), "digest")
	r.requireMirrored("ab", 2)
	require.NoError(t, os.WriteFile(r.file("a", name), []byte("rot"), 0o600))
	require.NoError(t, repair(bytes.NewReader(data)))
	r.requireMirrored("ab", 2)
	err := repair(io.MultiReader(onRead(func() { require.NoError(t, r.Remove(t.Context(), name)) }), bytes.NewReader(data)))
	require.ErrorIs(t, err, backend.ErrNotFound)
	require.Empty(t, r.holders(name))
}

func TestBadRequestsAreRefusedAndChangeNothing(t *testing.T) {
	r := newRig(t, "ab", 2)
	_, foreign := newStore(t)
	for _, dir := range []string{"a/inner", "old/ef"} {
		require.NoError(t, os.MkdirAll(r.path(dir), 0o700))
	}
	require.NoError(t, os.Symlink(r.path("a"), r.path("link")))
	before, version := tree(t, foreign), r.state().Version
	for want, request := range map[string]schemas.MountpathRequest{
		"not an absolute path":    {Action: attach, Path: "c"},
		"printable":               {Action: attach, Path: "/a\nb"},
		"no such folder":          {Action: attach, Path: r.path("c")},
		"not a directory":         {Action: attach, Path: filepath.Join(foreign, marker)},
		"another location":        {Action: attach, Path: foreign},
		"lies within":             {Action: attach, Path: r.path("a/inner")},
		"lies within it":          {Action: attach, Path: r.dir},
		"format is unknown":       {Action: attach, Path: r.path("old")},
		"the same disk":           {Action: attach, Path: r.path("link")},
		"not a mountpath":         {Action: detach, Path: r.path("c")},
		"fewer active mountpaths": {Action: detach, Path: r.path("a")},
		"force is only":           {Action: disable, Path: r.path("a"), Force: true},
		"no action":               {Action: "eject", Path: r.path("a")},
	} {
		_, err := r.ChangeMountpath(t.Context(), request)
		require.ErrorContains(t, err, want)
		require.Equal(t, schemas.Refused, schemas.ClassOf(err))
	}
	require.Equal(t, before, tree(t, foreign))
	require.Equal(t, version, r.state().Version)
	r.change(disable, "a")
	require.ErrorContains(t, r.try(disable, "b", false), "no active mountpath")
	require.ErrorContains(t, r.try(detach, "b", true), "no active mountpath")
}

func TestStartClearsItsOwnDraftsAndNoOthers(t *testing.T) {
	r := newRig(t, "a", 1)
	theirs := filepath.Join(r.path("b"), "drafts", "novel.txt")
	require.NoError(t, os.MkdirAll(filepath.Dir(theirs), 0o700))
	require.NoError(t, os.WriteFile(theirs, []byte("Chapter 1"), 0o600))
	r.change(attach, "b")
	var ours string
	r.inject(func(string, int64) error {
		if drafts, _ := filepath.Glob(filepath.Join(r.path("b"), "drafts", "*")); len(drafts) > 1 {
			ours = drafts[1-slices.Index(drafts, theirs)]
		}
		return nil
	})
	r.on("b")
	r.stop()
	require.NoError(t, os.WriteFile(ours, []byte("left by a crash"), 0o600))
	r.restart()
	require.NoFileExists(t, ours)
	require.FileExists(t, theirs)
}

func TestRepeatedCommandChangesNothing(t *testing.T) {
	r := newRig(t, "ab", 1)
	r.fill(5)
	for _, action := range []schemas.MountpathAction{attach, disable, enable, detach} {
		r.change(action, "c")
		version := r.state().Version
		r.restart()
		r.change(action, "c")
		require.Equal(t, version, r.state().Version, action)
	}
	r.requireMirrored("ab", 1)
}
