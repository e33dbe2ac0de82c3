package pools_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

var seeds = flag.Uint64("seeds", 4, "how many seeds the races are run with")

// The seed picks the operations. The jobs and their tasks run beside them, as the scheduler has it.
func TestNoObjectLosesItsLastGoodCopyWhateverRunsAtOnce(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 4, func(c *placement.Config) {
				c.Placement = []schemas.Placement{schemas.PlacementHRW, schemas.PlacementHRW, schemas.PlacementPack, schemas.PlacementSpread}[seed%4]
				c.RebalanceThreshold = 0
			})
			want := race(r, rand.New(rand.NewPCG(seed, 0)))
			converge(r, want)
		})
	}
}

// race returns what the keys should have. One disk is erased on the way, and others come and go.
func race(r *rig, random *rand.Rand) map[string]string {
	const steps, keys = 90, 12
	t, ctx, want := r.t, r.t.Context(), map[string]string{}
	erasure := steps/3 + random.IntN(steps/3)
	specs := []schemas.JobSpec{
		{Kind: schemas.JobRebalance}, {Kind: schemas.JobHeal}, {Kind: schemas.JobCleanup}, {Kind: schemas.JobCleanup, Force: true}, {Kind: schemas.JobCleanup, Excess: true},
	}
	for step := range steps {
		d := r.disks[random.IntN(len(r.disks))]
		switch choice := random.IntN(10); {
		case step == erasure:
			for name := range d.contents(t) {
				require.NoError(t, d.Store.Remove(ctx, name))
			}
		case choice < 3 || step < keys:
			key, body := fmt.Sprint(random.IntN(keys)), fmt.Sprint("body ", step)
			if r.put(key, body) == nil {
				want[key] = body
			}
		case choice < 6:
			_, _ = r.Jobs.Start(ctx, specs[random.IntN(len(specs))]) // a cleanup is refused beside a rebalance
		case choice < 7:
			states := []schemas.LocationState{schemas.LocationActive, schemas.LocationActive, schemas.LocationMaintenance, schemas.LocationDraining}
			_, _ = r.SetState(ctx, d.name, states[random.IntN(len(states))]) // too few locations may be left
		case choice < 8:
			down := random.IntN(3) > 0
			r.inject(func(location, _ string) bool { return down && location == d.name })
			for range 3 {
				r.pass(0)
			}
		default:
			r.pass(time.Duration(random.IntN(15)) * time.Minute)
		}
		// A copy may move while the disks are read in turn, so only a body that stays absent is lost.
		require.Eventually(t, func() bool {
			there := r.onDisks()
			for _, body := range want {
				if there[body] == 0 {
					return false
				}
			}
			return true
		}, patience, time.Millisecond, "after step %d", step)
	}
	return want
}

// converge ends the faults, and checks that the disks end with the factor of each object and nothing else.
func converge(r *rig, want map[string]string) {
	t := r.t
	r.fault.Store(nil)
	r.pass(0)
	for _, d := range r.disks {
		r.setState(d.name, schemas.LocationActive)
	}
	r.idle()
	r.run(schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: bucket})
	for _, kind := range []schemas.JobKind{schemas.JobHeal, schemas.JobRebalance, schemas.JobCleanup} {
		job := r.run(schemas.JobSpec{Kind: kind})
		require.True(t, job.State == schemas.JobCompleted && job.Progress.Remaining == 0, "%+v", job)
	}
	counts := map[string]int{}
	for key, body := range want {
		have, err := r.get(key)
		require.NoError(t, err)
		require.Equal(t, body, have)
		counts[body] = 2
	}
	r.pass(time.Hour)
	r.pass(time.Hour)
	require.Equal(t, counts, r.onDisks())
}

func TestNothingIsRemovedBecauseOfAnError(t *testing.T) {
	for _, spec := range []schemas.JobSpec{
		{Kind: schemas.JobCleanup}, {Kind: schemas.JobCleanup, Force: true}, {Kind: schemas.JobCleanup, Excess: true}, {Kind: schemas.JobReconcile, Bucket: bucket},
	} {
		t.Run(fmt.Sprint(spec.Kind, " force ", spec.Force, " excess ", spec.Excess), func(t *testing.T) {
			t.Parallel()
			// Each kind has its own count, since a job's listing and its questions overtake each other.
			calls, _ := failCall(t, spec, "", 0)
			failed := map[string]bool{}
			for call, count := range calls {
				for turn := 1; turn <= count; turn++ {
					t.Run(fmt.Sprint(call, " ", turn), func(t *testing.T) {
						if _, reached := failCall(t, spec, call, turn); reached {
							failed[call] = true
						}
					})
				}
			}
			require.True(t, failed["stat"] && (failed["list"] || failed["read"] && failed["remove"]), "%v", failed)
		})
	}
}

// failCall runs a job on a blob with a copy to spare, fails the job's nth call of one kind, and counts its calls by kind.
func failCall(t *testing.T, spec schemas.JobSpec, kind string, turn int) (_ map[string]int, reached bool) {
	r := newRig(t, 3, func(c *placement.Config) { c.Placement, c.WriteQuorum = schemas.PlacementPack, 3 })
	require.NoError(t, r.put("k", "body"))
	var mu sync.Mutex
	calls := map[string]int{}
	var failed atomic.Pointer[[2]string]
	r.inject(func(location, call string) bool {
		mu.Lock()
		defer mu.Unlock()
		calls[call]++
		return call == kind && calls[call] == turn && failed.CompareAndSwap(nil, &[2]string{location, call})
	})
	job := r.run(spec)
	r.fault.Store(nil)
	r.pass(time.Hour)
	status, err := r.Blobs.Status(t.Context())
	require.NoError(t, err)
	// The spare goes only if every question was answered. A removal that fails is repeated.
	fault, want := failed.Load(), 3
	if spec.Kind == schemas.JobCleanup && (fault == nil || fault[1] == "remove") {
		want = 2
	}
	require.Equal(t, want, r.onDisks()["body"], "%v: %+v", fault, job)
	require.EqualValues(t, want-2, status[0].Over.Count, "no other copy stopped counting")
	require.Zero(t, status[0].Under)
	mu.Lock()
	defer mu.Unlock()
	return maps.Clone(calls), fault != nil
}
