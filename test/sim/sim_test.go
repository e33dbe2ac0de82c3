package sim

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	firstSeed = flag.Uint64("sim.from", 1, "the first seed")
	seedCount = flag.Uint64("sim.seeds", quickSeeds, "how many seeds to run")
	failures  = flag.Int64("sim.failures", 3, "how many seeds may fail before the run stops")
)

// hangAfter is in real time. The fake clock stands still while a goroutine spins or waits for a mutex.
const hangAfter = 5 * time.Minute

func TestSeedsKeepThePromises(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	bench := newBench(t)
	var taken, ran atomic.Uint64
	var failed atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := taken.Add(1); n <= *seedCount && failed.Load() < *failures; n = taken.Add(1) {
				seed := *firstSeed + n - 1
				if !t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { bench.run(t, seed) }) {
					failed.Add(1)
				}
				ran.Add(1)
			}
		})
	}
	workers.Wait()
	fmt.Printf("%d seeds ran and %d failed, with %s\n", ran.Load(), failed.Load(), bench.tally)
	if *seedCount >= enoughSeeds && failed.Load() == 0 {
		for _, kind := range faultKinds() {
			require.Positive(t, bench.tally.counts[string(kind)], "no seed met the fault %q", kind)
		}
	}
}

// enoughSeeds meet every kind of fault many times over.
const enoughSeeds = 80

// bench is what the seeds of a run share.
type bench struct {
	dir string
	// template is a migrated database, since migrating costs more than a seed.
	template []byte
	commits  *commitHooks
	bodies   *bodies
	tally    *tally
}

func newBench(t *testing.T) *bench {
	// In memory, SQLite's syncs cost nothing. A crash here loses a process, and never a disk's cache.
	dir, err := os.MkdirTemp("/dev/shm", "afterbeat-sim-")
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return &bench{
		dir: dir, template: migratedDatabase(t, filepath.Join(dir, "template.db")),
		commits: newCommitHooks(), bodies: newBodies(), tally: &tally{counts: map[string]int{}},
	}
}

func (b *bench) run(t *testing.T, seed uint64) {
	dir, err := os.MkdirTemp(b.dir, "seed-")
	require.NoError(t, err)
	defer os.RemoveAll(dir)
	require.NoError(t, os.WriteFile(filepath.Join(dir, databaseFile), b.template, 0o600))

	trace := &trace{}
	report := func(what string) string {
		return fmt.Sprintf("seed %d: %s\n\n%s\nreplay: go test ./test/sim -run TestSeeds -failfast -count 20 -sim.from %d -sim.seeds 1", seed, what, trace, seed)
	}
	defer time.AfterFunc(hangAfter, func() {
		debug.SetTraceback("all")
		panic(report("it hangs"))
	}).Stop()
	defer func() {
		if cause := recover(); cause != nil {
			fmt.Println(report("it panicked"))
			panic(cause)
		}
	}()
	var broken []string
	synctest.Test(t, func(*testing.T) { broken = newWorld(b, dir, seed, trace).run() })
	if len(broken) > 0 {
		t.Error(report(strings.Join(broken, "\n")))
	}
}
