package file_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestAttachMovesOnlyWhatBelongsOnTheNewDiskAndCountsThat(t *testing.T) {
	r := newRig(t, "ab", 2)
	r.fill(60)
	status := r.change(attach, "c")
	require.EqualValues(t, r.count("c"), status.Restored.Count)
	require.InDelta(t, 20, status.Restored.Count, 18)
	require.Zero(t, status.Mirrored)
	require.Equal(t, 120, r.count("a")+r.count("b"), "a resilver leaves the surplus to cleanup")

	tended, err := r.Tend(t.Context(), r.on("abc"), backend.TendOptions{Trim: true, MinAge: time.Hour})
	require.NoError(t, err)
	require.Equal(t, backend.Tended{Early: true}, tended)
	require.Equal(t, status.Restored.Count, r.trim())
	r.requireMirrored("abc", 2)
}

func TestDetachMovesTheDataOffFirst(t *testing.T) {
	r := newRig(t, "abc", 2)
	r.fill(30)
	had := r.count("b")
	require.EqualValues(t, had, r.change(detach, "b").Removed.Count)
	require.Equal(t, schemas.MountpathDetached, r.mountpath("b").State)
	require.Zero(t, r.count("b"))
	r.requireMirrored("ac", 2)
}

func TestSoleCopiesAreSalvagedFromADisabledDisk(t *testing.T) {
	r := newRig(t, "ab", 1)
	r.on("a")
	had := r.count("a")
	r.change(disable, "a")
	r.requireMirrored("b", 1)
	require.Equal(t, had, r.count("a"))

	removed := r.on("ab")
	require.NoError(t, r.Remove(t.Context(), removed))
	requireListed := func() {
		listed, err := backendtest.Collect(r.Blobs(t.Context(), ""))
		require.NoError(t, err)
		require.Len(t, listed, len(r.blobs)-1, "a still has the file of the blob that was removed")
	}
	requireListed()
	r.unmount("a")
	r.restart()
	require.False(t, r.mountpath("a").SoleCopies)
	requireListed()
}

func TestDiskThatIsDisabledAndGoneBeforeItsSalvageMayHaveSoleCopies(t *testing.T) {
	r := newRig(t, "ab", 1)
	r.on("a")
	r.unmount("a")
	r.change(disable, "a")
	require.True(t, r.mountpath("a").SoleCopies)
	r.remount("a")
	r.command(backend.ResilverStart)
	r.settle()
	require.False(t, r.mountpath("a").SoleCopies)
	r.requireMirrored("b", 1)
}

func TestDiskWithAFileThatDiffersIsNotGivenUpWithoutForce(t *testing.T) {
	r := newRig(t, "abc", 2)
	require.NoError(t, os.WriteFile(r.file("a", r.on("ab")), random(100), 0o600))
	require.Positive(t, r.change(detach, "b").Unsolved)
	r.unmount("b")
	require.ErrorContains(t, r.try(detach, "b", false), "only copies")
}

func TestGoodFileNeverGoesForARottenOne(t *testing.T) {
	r := newRig(t, "abc", 2)
	name := r.on("ab")
	require.NoError(t, os.WriteFile(r.file("a", name), random(100), 0o600))
	status := r.change(detach, "b")
	require.Len(t, status.Problems, 1)
	require.Contains(t, status.Problems[0].Detail, "run scrub")
	require.Equal(t, schemas.MountpathDetaching, r.mountpath("b").State)

	r.change(enable, "b")
	tended, err := r.Tend(t.Context(), name, backend.TendOptions{Trim: true})
	require.NoError(t, err)
	good := 0
	for disk := range strings.SplitSeq(r.holders(name), "") {
		if content, _ := os.ReadFile(r.file(disk, name)); slices.Equal(content, r.blobs[name]) {
			good++
		}
	}
	require.Positive(t, good)
	require.Equal(t, backend.Tended{Differs: true}, tended)
}

func TestForceEndsADetachThatIsStuck(t *testing.T) {
	r := newRig(t, "abc", 2)
	name := r.on("ab")
	require.NoError(t, os.Truncate(r.file("b", name), 5))
	require.EqualValues(t, 1, r.change(detach, "b").Unsolved)
	require.NoError(t, r.try(detach, "b", true))
	r.settle()
	require.Equal(t, schemas.MountpathDetached, r.mountpath("b").State)
	r.requireMirrored("ac", 2)
}

func TestRepeatOfAForcedDetachGivesNothingUp(t *testing.T) {
	r := newRig(t, "ab", 1)
	name := r.on("b")
	r.inject(func(string, int64) error { return syscall.ENOSPC })
	for range 2 {
		require.NoError(t, r.try(detach, "b", true))
		require.Positive(t, r.settle().Unsolved)
		require.Equal(t, schemas.MountpathDetaching, r.mountpath("b").State)
		got, err := r.read(name)
		require.NoError(t, err)
		require.Equal(t, r.blobs[name], got)
	}
	r.change(disable, "b")
	r.unmount("b")
	require.NoError(t, r.try(detach, "b", true))
	require.Equal(t, schemas.MountpathDetached, r.mountpath("b").State)
}

func TestCopyThatBreaksOffLeavesNoFileAndKeepsItsSource(t *testing.T) {
	r := newRig(t, "a", 1)
	name, err := r.write(600 << 10)
	require.NoError(t, err)
	r.inject(func(_ string, size int64) error {
		if size > 0 {
			return syscall.ENOSPC
		}
		return nil
	})
	r.change(attach, "b")
	require.Positive(t, r.change(detach, "a").Unsolved)
	require.Equal(t, "a", r.holders(name))
	r.fault.Store(nil)
	require.Zero(t, r.change(detach, "a").Unsolved)
	r.requireMirrored("b", 1)
}

// last returns the blob that every walker comes to last.
func (r *rig) last() (last string) {
	for name := range r.blobs {
		if last == "" || name[len(name)-2:]+name > last[len(last)-2:]+last {
			last = name
		}
	}
	return last
}

func TestInterruptedResilverGoesOnFromItsCheckpoint(t *testing.T) {
	r := newRig(t, "ac", 2)
	r.fill(50)
	// The walkers get as far as the last blob, which is the only one with work.
	last := r.last()
	release := r.Hold(last)
	require.NoError(t, os.Remove(r.file("c", last)))
	r.command(backend.ResilverStart)
	require.Eventually(t, func() bool { return r.command(backend.ResilverShow).Walked > 0.75 }, patience, poll)
	r.stop()
	release()
	var first string
	for name := range r.blobs {
		if first == "" || name[len(name)-2:] < first[len(first)-2:] {
			first = name
		}
	}
	require.NoError(t, os.Remove(r.file("c", first)))
	r.restart()
	r.settle()
	require.Equal(t, "ac", r.holders(last))
	require.Equal(t, "a", r.holders(first), "it began again")
	r.command(backend.ResilverStart)
	r.settle()
	r.requireMirrored("ac", 2)
}

func TestNewEventStartsAnotherResilverAndAbortStopsIt(t *testing.T) {
	r := newRig(t, "abc", 1)
	name := r.on("a")
	release := r.Hold(name)
	require.NoError(t, r.try(detach, "a", false))
	first := r.command(backend.ResilverShow)
	require.NoError(t, r.try(detach, "b", false))
	require.Greater(t, r.command(backend.ResilverShow).Version, first.Version)
	require.Equal(t, schemas.JobAborted, r.command(backend.ResilverAbort).State)
	require.False(t, r.state().Settled)
	release()
	require.Equal(t, schemas.JobRunning, r.command(backend.ResilverResume).State)
	r.settle()
	r.requireMirrored("c", 1)
	require.Zero(t, r.count("a")+r.count("b"))
}

func TestWalkerOfAMirrorGoesPastALockedBlobAndComesBack(t *testing.T) {
	r := newRig(t, "ab", 2)
	// Both are in one folder, and a has a mirror of each.
	var names []string
	for len(names) < 2 {
		name := newName() + "00"
		require.NoError(t, r.Write(t.Context(), name, strings.NewReader("x"), 1))
		if mirrors, _ := r.Mirrors(t.Context(), name); mirrors[0].Mountpath == r.path("b") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	release := r.Hold(names[0])
	require.NoError(t, os.Remove(r.file("b", names[1])))
	r.command(backend.ResilverStart)
	require.Eventually(t, func() bool { return r.holders(names[1]) == "ab" }, patience, poll)
	require.NoError(t, os.Remove(r.file("b", names[0])))
	release()
	require.EqualValues(t, 2, r.settle().Restored.Count)
	require.Equal(t, "ab", r.holders(names[0]))
}

func TestReadThatMissesAMainCopyStartsAResilver(t *testing.T) {
	r := newRig(t, "ab", 2)
	r.fill(40)
	folders, _ := filepath.Glob(filepath.Join(r.path("a"), "??"))
	for _, folder := range folders {
		require.NoError(t, os.RemoveAll(folder))
	}
	for name := range r.blobs {
		_, err := r.read(name)
		require.NoError(t, err)
	}
	require.Eventually(t, func() bool { return r.count("a") == 40 }, patience, poll)
}

// freeze hangs a disk: to read a pipe blocks while it has a writer, and every call to a disk begins with its marker.
func (r *rig) freeze(disk string) (thaw func()) {
	pipe, path := filepath.Join(r.dir, "pipe"), filepath.Join(r.path(disk), marker)
	require.NoError(r.t, syscall.Mkfifo(pipe, 0o600))
	writer, err := os.OpenFile(pipe, os.O_RDWR, 0)
	require.NoError(r.t, err)
	require.NoError(r.t, os.Rename(pipe, path))
	return sync.OnceFunc(func() {
		require.NoError(r.t, os.WriteFile(pipe, []byte("2\n"), 0o600))
		require.NoError(r.t, os.Rename(pipe, path))
		require.NoError(r.t, writer.Close())
	})
}

func TestWalkersGoRoundADiskLongBeforeItIsMissingAndComeBack(t *testing.T) {
	t.Parallel()
	for _, hangs := range []string{"writes", "all"} {
		t.Run(hangs, func(t *testing.T) {
			r := newRig(t, "abc", 2)
			r.fill(30)
			// Each blob is left with one file, on b.
			var mains []string
			for name, data := range r.blobs {
				mirrors, err := r.Mirrors(t.Context(), name)
				require.NoError(t, err)
				if mirrors[0].Mountpath == r.path("c") {
					mains = append(mains, name)
				}
				for _, mirror := range mirrors {
					require.NoError(t, os.Remove(r.file(filepath.Base(mirror.Mountpath), name)))
				}
				require.NoError(t, os.MkdirAll(filepath.Dir(r.file("b", name)), 0o700))
				require.NoError(t, os.WriteFile(r.file("b", name), data, 0o600))
			}
			gate := make(chan struct{})
			thaw := sync.OnceFunc(func() { close(gate) })
			defer func() { thaw() }()
			r.inject(func(disk string, _ int64) error {
				if disk == "a" || hangs == "all" {
					<-gate
				}
				return nil
			})
			version := r.command(backend.ResilverStart).Version
			if open := thaw; hangs == "all" {
				thaw = r.freeze("a")
				open()
			}
			// The blob that b's walker had in hand stays with the call that hangs.
			require.Eventually(t, func() bool {
				mains = slices.DeleteFunc(mains, func(name string) bool { return strings.Contains(r.holders(name), "c") })
				return len(mains) <= 1
			}, patience/2, 10*poll)
			require.Equal(t, version, r.state().Version, "no disk has gone missing")
			require.Equal(t, schemas.JobRunning, r.command(backend.ResilverShow).State)
			if thaw(); hangs == "all" {
				return // the calls that hung have read an empty marker, which counts against the disk
			}
			require.Zero(t, r.settle().Unsolved)
			r.trim()
			r.requireMirrored("abc", 2)
		})
	}
}

func TestHungDiskGoesMissingAndStopsNoRead(t *testing.T) {
	r := newRig(t, "abc", 2)
	r.fill(20)
	r.patience = 2 * time.Second
	r.restart()
	thaw := r.freeze("a")
	defer thaw()
	r.command(backend.ResilverStart)
	for name, data := range r.blobs {
		got, err := r.read(name)
		require.NoError(t, err)
		require.Equal(t, data, got)
	}
	r.await("a", schemas.MountpathMissing)
	require.Contains(t, r.mountpath("a").Error, "has not answered")
	require.Zero(t, r.settle().Unsolved)
	r.requireMirrored("bc", 2)
	thaw()
	r.await("a", schemas.MountpathActive)
}

func TestOnlyTheHolderWithTheSmallestPathRestoresAMainCopy(t *testing.T) {
	r := newRig(t, "bc", 2)
	r.fill(40)
	restored := r.change(attach, "a").Restored.Count
	for disk, want := range map[string]int64{"a": 0, "b": restored, "c": 0} {
		text, err := os.ReadFile(filepath.Join(r.path(disk), "afterbeat-resilver"))
		require.NoError(t, err)
		var checkpoint struct{ Restored schemas.Amount }
		require.NoError(t, json.Unmarshal(text, &checkpoint))
		require.Equal(t, want, checkpoint.Restored.Count, disk)
	}
}

func TestReadDuringAResilverCallsForNoOther(t *testing.T) {
	r := newRig(t, "ab", 1)
	name := r.on("a")
	r.stop()
	require.NoError(t, r.try(detach, "a", false))
	_, err := r.read(name)
	require.NoError(t, err)
	require.False(t, r.Doubted())
}

func TestOnlyAChangeOfTheMountpathsCallsOffARemoval(t *testing.T) {
	r := newRig(t, "abc", 2)
	name := r.on("ab")
	r.stop()
	require.NoError(t, r.try(detach, "a", false))
	r.inject(func(string, int64) error { return r.try(disable, "b", false) })
	_, err := r.Tend(t.Context(), name, backend.TendOptions{})
	require.ErrorContains(t, err, "changed meanwhile")
	require.Equal(t, "abc", r.holders(name))

	require.NoError(t, r.try(enable, "b", false))
	require.NoError(t, os.Remove(r.file("c", name)))
	r.inject(func(string, int64) error {
		_, err := r.Resilver(t.Context(), backend.ResilverStart)
		return err
	})
	_, err = r.Tend(t.Context(), name, backend.TendOptions{})
	require.NoError(t, err)
	require.Equal(t, "bc", r.holders(name))
}
