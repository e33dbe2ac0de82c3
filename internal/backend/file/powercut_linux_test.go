package file_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/syncs"
)

// workIn makes the test binary the process that loses its power. Its value is a folder with the disks in it.
const workIn = "TEST_POWER_CUT_IN"

// workload is what that process does to a location, and the syncs that it cannot do without.
type workload struct {
	disks  string
	mirror int
	run    func(w worker)
	needs  []syncKind
}

func workloads() map[string]workload {
	return map[string]workload{
		"one-folder": {disks: "a", mirror: 1, needs: []syncKind{syncOfBlob, syncOfBlobFolder, syncOfRoot, syncOfRootFile, syncOfParent}, run: func(w worker) {
			w.write("01", "02", "0102")
			w.remove("02")
			w.write("03")
		}},
		"mirrors": {disks: "ab", mirror: 2, needs: []syncKind{syncOfDraft, syncOfBlobFolder, syncOfRoot, syncOfRootFile, syncOfTombstones}, run: func(w worker) {
			w.write("01", "02", "0102")
			w.remove("01")
			w.change(schemas.MountpathDisable, "b")
			w.remove("02")
			w.write("03")
			w.change(schemas.MountpathEnable, "b")
		}},
		"growth": {disks: "a", mirror: 1, needs: []syncKind{syncOfDraft, syncOfBlobFolder}, run: func(w worker) {
			w.write("01", "02")
			w.change(schemas.MountpathAttach, "b")
			w.change(schemas.MountpathDetach, "a")
			w.write("03")
		}},
	}
}

func (w workload) options(dir, identity string) file.Options {
	options := file.Options{Mirror: w.mirror, Identity: identity}
	for disk := range strings.SplitSeq(w.disks, "") {
		options.Mountpaths = append(options.Mountpaths, filepath.Join(dir, "disks", disk))
	}
	return options
}

func TestPowerCutAtAnyStepKeepsWhatWasAcknowledged(t *testing.T) {
	t.Parallel()
	for name, load := range workloads() {
		t.Run(name, func(t *testing.T) {
			if dir := os.Getenv(workIn); dir != "" {
				work(t, dir, load)
				return
			}
			t.Parallel()
			dir := t.TempDir()
			steps := record(t, dir)
			require.NoError(t, cutEverywhere(t.Context(), dir, load, steps, ""))
			for _, kind := range load.needs {
				err := cutEverywhere(t.Context(), dir, load, steps, kind)
				require.Error(t, err, "nothing is lost without the sync of %s", kind)
				t.Logf("without the sync of %s: %v", kind, err)
			}
		})
	}
}

// worker notes in a journal what it has begun, and what the location has acknowledged.
type worker struct {
	*rig
	journal *os.File
}

// The words that open the journal's lines.
const (
	opened   = "opened"
	written  = "written"
	removing = "removing"
	removed  = "removed"
)

func work(t *testing.T, dir string, load workload) {
	journal, err := os.OpenFile(filepath.Join(dir, "journal"), os.O_WRONLY|os.O_APPEND, 0)
	require.NoError(t, err)
	defer journal.Close()
	l, _ := start(t, load.options(dir, ""))
	w := worker{rig: &rig{Location: l, t: t, dir: filepath.Join(dir, "disks")}, journal: journal}
	w.note(opened, l.Identity())
	load.run(w)
}

func (w worker) note(word, subject string) {
	_, err := fmt.Fprintln(w.journal, word, subject)
	require.NoError(w.t, err)
}

func contentOf(name string) []byte { return bytes.Repeat([]byte(name), 3) }

// write takes the ends of names, which choose the folders.
func (w worker) write(ends ...string) {
	for _, end := range ends {
		content := contentOf(blob + end)
		require.NoError(w.t, w.Write(w.t.Context(), blob+end, bytes.NewReader(content), int64(len(content))))
		w.note(written, blob+end)
	}
}

func (w worker) remove(end string) {
	w.note(removing, blob+end)
	require.NoError(w.t, w.Remove(w.t.Context(), blob+end))
	w.note(removed, blob+end)
}

func (w worker) change(action schemas.MountpathAction, disk string) {
	if action == schemas.MountpathAttach {
		// An operator's mount point is there before the power cut.
		require.NoError(w.t, os.Mkdir(w.path(disk), 0o700))
		parent, err := os.Open(w.dir)
		require.NoError(w.t, err)
		require.NoError(w.t, errors.Join(parent.Sync(), parent.Close()))
	}
	w.rig.change(action, disk)
}

// record runs this test's workload in a child, and returns the moment before each of its syncs, and its end.
func record(t *testing.T, dir string) (steps []step) {
	disks, journal := filepath.Join(dir, "disks"), filepath.Join(dir, "journal")
	require.NoError(t, errors.Join(os.Mkdir(disks, 0o700), os.WriteFile(journal, nil, 0o600)))
	camera := newCamera(t)
	var mu sync.Mutex
	take := func(link string) unix.Errno {
		mu.Lock()
		defer mu.Unlock()
		taken, err := camera.take(disks, journal, link)
		if err != nil {
			t.Errorf("record a step: %v", err)
		}
		steps = append(steps, taken)
		return 0
	}
	self, err := os.Executable()
	require.NoError(t, err)
	_, err = harness.Command{
		Args: []string{self, "-test.run", "^" + t.Name() + "$"}, Env: []string{workIn + "=" + dir, "GORACE=atexit_sleep_ms=0"}, Prepare: syncs.Intercept(t, take),
	}.Output(t.Context())
	require.NoError(t, err)
	take("")
	return steps
}

// cutEverywhere opens each state that a power cut could leave, and returns the first broken promise. The syncs of
// the kind without count as never made.
func cutEverywhere(ctx context.Context, dir string, load workload, steps []step, without syncKind) error {
	durable, tried := snapshot{}, map[string]bool{}
	for i, step := range steps {
		for _, loss := range losses() {
			// To find one state that is wrong is enough, and the harshest loss gives that.
			if without != "" && loss != everythingUnsynced {
				continue
			}
			left := loss.leaves(durable, step)
			if state := fmt.Sprint(step.journal, left); !tried[state] {
				tried[state] = true
				if err := errors.Join(left.write(filepath.Join(dir, "disks")), checkPromises(ctx, dir, load, step.journal)); err != nil {
					return fmt.Errorf("after losing %s before sync %d of %d, that of %s: %w", loss, i+1, len(steps)-1, step.kind, err)
				}
			}
		}
		if step.kind != without {
			maps.Copy(durable, step.syncs)
		}
	}
	return nil
}

func checkPromises(ctx context.Context, dir string, load workload, journal string) error {
	identity, states := "", map[string]string{}
	for line := range strings.Lines(journal) {
		if word, subject, _ := strings.Cut(strings.TrimSpace(line), " "); word == opened {
			identity = subject
		} else {
			states[subject] = word
		}
	}
	// Before any resilver, a blob must have its mirrors whole, and nothing less than whole under its name.
	for name, state := range states {
		paths, _ := filepath.Glob(filepath.Join(dir, "disks", "?", name[len(name)-2:], name))
		for _, path := range paths {
			if content, _ := os.ReadFile(path); state == written && !bytes.Equal(content, contentOf(name)) {
				return fmt.Errorf("%s has %d bytes", path, len(content))
			}
		}
		if wholeMirror := !strings.HasSuffix(name, "03"); state == written && wholeMirror && len(paths) < load.mirror {
			return fmt.Errorf("blob %s has %d files", name, len(paths))
		}
	}

	l, err := file.OpenLocation(ctx, load.options(dir, identity))
	if err != nil {
		return err
	}
	defer l.Close()
	if err := l.Away(); err != nil {
		return err
	}
	if identity != "" && l.Identity() != identity {
		return fmt.Errorf("it has become %s", l.Identity())
	}
	if err := recoverDisks(ctx, l); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(states)) {
		content, err := readAll(ctx, l, name)
		switch gone := errors.Is(err, backend.ErrNotFound); {
		case states[name] == removed && !gone:
			return errors.Join(fmt.Errorf("the removed blob %s is back", name), err)
		case states[name] != written && gone:
		case !bytes.Equal(content, contentOf(name)):
			return errors.Join(fmt.Errorf("blob %s is lost", name), err)
		}
	}
	return l.Write(ctx, blob+"ff", strings.NewReader("x"), 1)
}

// recoverDisks enables what is disabled, and waits for the resilver that is owed.
func recoverDisks(ctx context.Context, l *file.Location) error {
	ctx, stop := context.WithTimeout(ctx, patience)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { l.Run(ctx) })
	disks, err := l.Mountpaths(ctx)
	for _, m := range disks.Mountpaths {
		if m.State == schemas.MountpathMissing {
			return errors.New(m.Error)
		}
		if m.State == schemas.MountpathDisabled && err == nil {
			disks, err = l.ChangeMountpath(ctx, schemas.MountpathRequest{Action: schemas.MountpathEnable, Path: m.Path})
		}
	}
	for ; err == nil && !disks.Settled; disks, err = l.Mountpaths(ctx) {
		if time.Sleep(poll); ctx.Err() != nil {
			return errors.New("its resilver leaves problems")
		}
	}
	return err
}

func readAll(ctx context.Context, l *file.Location, name string) ([]byte, error) {
	stream, err := l.Read(ctx, name, schemas.Span{Length: math.MaxInt64})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return io.ReadAll(stream)
}
