package delivery_test

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

var seeds = flag.Uint64("seeds", 60, "how many histories to run")

// modelled is what a version of the source should be.
type modelled struct {
	metadata.Version
	body string
	tags []schemas.Pair
}

// history is a seeded run of changes and faults on one key.
type history struct {
	*rig
	random *rand.Rand
	// repeatsOnly leaves out all that may add a version by right: refusals, removals and late requests.
	repeatsOnly bool
	versions    []modelled // oldest first
	log         []string
}

func (h *history) change() {
	name := fmt.Sprint("v", len(h.log))
	at := h.random.IntN(len(h.versions) + 1)
	if h.random.IntN(2) == 0 {
		at = max(0, len(h.versions)-1)
	}
	switch choice := h.random.IntN(10); {
	case choice < 2:
		h.versions = append(h.versions, modelled{Version: h.delete(""), body: "-"})
		h.log = append(h.log, "marker")
	case choice < 4 && at < len(h.versions) && !h.versions[at].DeleteMarker:
		h.tag(h.versions[at].Version, name)
		h.versions[at].tags = []schemas.Pair{{Name: "t", Value: name}}
		h.log = append(h.log, "tag "+h.versions[at].body)
	case choice < 6 && at < len(h.versions) && !h.repeatsOnly:
		h.delete(h.versions[at].ID)
		h.log = append(h.log, fmt.Sprintf("remove %s at %d", h.versions[at].body, at))
		h.versions = slices.Delete(h.versions, at, at+1)
	case choice < 8:
		h.versions = append(h.versions, modelled{Version: h.write(name), body: name})
		h.log = append(h.log, "put "+name)
	default:
		tags := []schemas.Pair{{Name: "t", Value: "first"}}
		h.versions = append(h.versions, modelled{Version: h.put(schemas.Attributes{Tags: tags}, name, "+"), body: name + "+", tags: tags})
		h.log = append(h.log, "upload "+name)
	}
}

func (h *history) fault(request string) fault {
	if strings.HasPrefix(request, "part ") {
		return none // parts run in parallel, and the seed must not depend on their order
	}
	if h.random.IntN(6) == 0 {
		h.change()
	}
	faults := []fault{none, none, none, down, lostBack, refuse, refuse, late}
	switch {
	case h.repeatsOnly:
		faults = faults[:5]
	case request != "put" && request != "delete":
		faults = faults[:7]
	}
	outcome := faults[h.random.IntN(len(faults))]
	if request == "uploads" && outcome == refuse || request == "abort" && outcome == refuse {
		outcome = down // a site that will not abort does keep the upload
	}
	if request == "look" && outcome == refuse && h.site.ceph {
		outcome = down // a second marker's id on Ceph can be learnt only by looking
	}
	h.log = append(h.log, fmt.Sprintf("  %s: fault %d", request, outcome))
	return outcome
}

// requireCompletedIsTrue checks each COMPLETED replica against the version that it names at the site.
func (h *history) requireCompletedIsTrue() {
	for _, v := range h.versions {
		replica := h.replica(v.Version)
		if replica.Status != schemas.Completed || !h.site.versioned {
			continue
		}
		at := slices.IndexFunc(h.site.versions, func(there siteVersion) bool { return there.id == replica.SiteVersionID })
		require.GreaterOrEqual(h.t, at, 0)
		require.Equal(h.t, v.body, h.history()[at])
		require.Equal(h.t, v.tags, h.site.versions[at].attributes.Tags)
	}
}

func (h *history) run() {
	h.site.next = h.fault
	for range 25 {
		switch choice := h.random.IntN(10); {
		case choice < 3:
			h.change()
		case choice < 4:
			h.log = append(h.log, "restart")
			h.restartWorker()
		case choice < 5:
			h.log = append(h.log, "replay")
			h.replay()
		default:
			h.log = append(h.log, "run")
			_ = h.task.Run(h.ctx) // the processor would run it again, as the loop does
		}
		h.requireCompletedIsTrue()
	}

	h.site.next = nil
	h.settle()
	h.replay()
	h.settle()
	h.site.landLate()
	h.ahead.Add(int64(time.Hour))
	h.settle()
	h.requireConverged()
}

func (h *history) requireConverged() {
	h.requireCompletedIsTrue()
	require.Empty(h.t, h.site.uploads)
	if len(h.versions) == 0 {
		return
	}
	var bodies []string
	for _, v := range h.versions {
		bodies = append(bodies, v.body)
		if status := h.replica(v.Version).Status; h.site.versioned || status != schemas.Superseded {
			require.Equal(h.t, schemas.Completed, status, v.body)
		}
	}
	want := h.versions[len(h.versions)-1]
	require.Equal(h.t, schemas.Completed, h.replica(want.Version).Status)
	there, found := h.site.current()
	if want.DeleteMarker {
		require.True(h.t, !found || there.marker)
	} else {
		require.Equal(h.t, want.body, string(there.body))
		require.Equal(h.t, want.tags, there.attributes.Tags)
	}
	if h.repeatsOnly && h.site.versioned && !h.site.ceph {
		require.Equal(h.t, bodies, h.history())
	}
}

// direct offers to deliver as the HTTP routes do, and loses some of its answers.
type direct struct {
	tasks.Routes
	random *rand.Rand
}

func (d direct) Owed(ctx context.Context, target schemas.Target) (schemas.Work, error) {
	work, err := d.Routes.Owed(ctx, target)
	work.Direct = work.Step == schemas.StepData && len(work.PartSizes) <= 1
	return work, err
}

func (d direct) Deliver(ctx context.Context, target schemas.Target, work schemas.Work) (schemas.Delivery, error) {
	delivery, err := d.Routes.Deliver(ctx, target, work)
	switch d.random.IntN(5) {
	case 0:
		return schemas.Delivery{}, io.ErrUnexpectedEOF
	case 1:
		delivery.Receipt = nil
	}
	return delivery, err
}

func TestSiteEndsOnTheCurrentVersionWhateverHappens(t *testing.T) {
	source := newSource(t)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := &history{rig: source.rig(t, seed%3 != 0), random: rand.New(rand.NewPCG(seed, 0)), repeatsOnly: seed%4 == 0}
			defer func() {
				if t.Failed() {
					t.Logf("site: %q\n%s", h.history(), strings.Join(h.log, "\n"))
				}
			}()
			if h.site.ceph = seed%5 == 0; seed%7 < 3 {
				h.routes = direct{h.routes, h.random}
				h.restartWorker()
			}
			h.run()
		})
	}
}
