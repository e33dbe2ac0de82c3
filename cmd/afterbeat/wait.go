package main

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// quietTime is how long a wait names no obstacle. A site's health is that of its latest request, so
// just after a repair and a replay it still shows the old trouble.
const quietTime = 2 * time.Second

// stallTime is how long healing may show no progress before a wait says so. An overview does not give
// every cause: a location may lack the room for just one large blob.
const stallTime = 15 * time.Second

func (c *cli) waitCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "wait",
		Short: "Wait until everything has replicated, and has its copies",
		Long: `Wait until nothing is pending, failed or held, every event is published, no blob is under
its pool's factor, and no peer waits for its first comparison. Then exit 0.
With --site, the pools are left out.

Exit 1 once deletes are HELD, once nothing is pending but something has FAILED,
or at the timeout.
The wait goes on through an outage, a pause, and a restart of the server.`,
		Args: arguments(0, 0),
	}
	var site name
	var timeout spanFlag
	command.Flags().Var(&site, "site", "wait for this site only")
	command.Flags().Var(&timeout, "timeout", "give up after this long, such as 30s or 2h; 0 looks once (default: never)")
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		w := &waiting{operator: o, site: string(site), since: time.Now(), told: map[string]bool{}}
		waiter := backlog.Waiter{Look: w.look, Observe: w.observe}
		if timeout.given {
			waiter.Deadline = time.Now().Add(time.Duration(timeout.Duration))
		}
		state, err := waiter.Wait(ctx)
		if err != nil {
			return err
		}
		o.notes.EndProgress()
		return w.report(ctx, state)
	})
}

// waiting is one run of the command.
type waiting struct {
	*operator
	site  string
	since time.Time
	// answered is set once the server has.
	answered bool
	// under is how many blobs have been under their factor, ever since underSince.
	under      int64
	underSince time.Time
	// told holds the obstacles that have been shown, each only once.
	told map[string]bool
}

func (w *waiting) look(ctx context.Context) (overview schemas.Overview, err error) {
	if w.answered {
		overview, err = askAgain(w.operator, func(client *admin.Client) (schemas.Overview, error) { return client.Overview(ctx) })
	} else {
		overview, err = w.Overview(ctx)
	}
	if err != nil {
		return overview, err
	}
	w.answered = true
	return backlog.Narrow(overview, w.site)
}

// observe says what is in the way, off a terminal too: a wait that is silent for hours looks hung.
func (w *waiting) observe(state backlog.State) {
	var obstacles []backlog.Trouble
	for _, site := range state.Overview.Sites {
		due := slices.ContainsFunc(backlog.Uncompared(state.Overview), func(p schemas.PeerStatus) bool { return p.Site == site.Site })
		if (due || site.Pending.Count > 0) && time.Since(w.since) > quietTime {
			obstacles = append(obstacles, backlog.Obstacles(site, w.suggest)...)
		}
	}
	if time.Since(w.since) > quietTime {
		obstacles = append(obstacles, backlog.PeerObstacles(state.Overview)...)
	}
	for _, pool := range state.Overview.Pools {
		if pool.Under.Count > 0 && time.Since(w.since) > quietTime {
			obstacles = append(obstacles, backlog.PoolObstacles(pool, w.suggest)...)
		}
	}
	if under := backlog.PoolTotal(state.Overview).Under.Count; under != w.under {
		w.under, w.underSince = under, time.Now()
	} else if under > 0 && time.Since(w.underSince) > stallTime {
		obstacles = append(obstacles, backlog.Trouble{
			What: "Blobs stay under their factor", Advice: []string{"See why:  " + w.suggest.Line("heal")},
		})
	}
	if state.Lost != nil {
		obstacles = append(obstacles, backlog.Trouble{What: "The server stopped answering; waiting for it to come back"})
	}
	for _, obstacle := range obstacles {
		if !w.told[obstacle.What] {
			w.told[obstacle.What] = true
			w.notes.Lines(obstacle.Lines()...)
		}
	}
	progress := backlog.Left(state.Overview)
	if failed := backlog.Total(state.Overview).Failed.Count; failed > 0 {
		progress += ", " + terminal.Number(failed) + " FAILED"
	}
	w.notes.Progressf("Waiting: %s", progress)
}

// waitResult is the command's JSON.
type waitResult struct {
	// Result is "pending" after a timeout.
	Result backlog.Verdict `json:"result"`
	schemas.Overview
}

func (w *waiting) report(ctx context.Context, state backlog.State) error {
	overview, verdict := state.Overview, backlog.Judge(state.Overview)
	if w.asJSON {
		if err := terminal.JSON(w.out, waitResult{Result: verdict, Overview: overview}); err != nil {
			return err
		}
	}
	var troubles []backlog.Trouble
	switch {
	case verdict == backlog.Done:
		if !w.asJSON {
			w.reportDone(overview)
		}
		for _, alert := range backlog.Alerts(overview, w.suggest) {
			w.notes.Lines(alert.Lines()...)
		}
		return nil
	case verdict == backlog.Failed:
		w.complain("nothing is pending, but not everything has arrived")
		troubles = backlog.Troubles(overview, w.suggest)
	case verdict == backlog.Held:
		w.complain("deletes are held, and waiting will not send them")
		troubles = append(backlog.Alerts(overview, w.suggest), backlog.Troubles(overview, w.suggest)...)
	case state.Lost != nil:
		w.complain("timed out while the server was not answering; it last had " + backlog.Left(overview))
		troubles = []backlog.Trouble{{What: "The latest try", Cause: state.Lost.Error()}}
	default:
		w.complain("timed out with " + backlog.Left(overview))
		if len(overview.Sites) > 0 {
			w.notes.Table("", backlog.Table(overview, w.notes.Room()))
		}
		troubles = append(w.troubles(ctx, overview), backlog.PeerObstacles(overview)...)
	}
	for _, trouble := range troubles {
		w.notes.Lines(trouble.Lines()...)
	}
	return reported(exitFailed)
}

func (w *waiting) reportDone(overview schemas.Overview) {
	copied := slices.ContainsFunc(overview.Pools, func(pool schemas.PoolStatus) bool { return pool.Factor > 1 })
	if copied && backlog.PoolTotal(overview).Lost.Count == 0 {
		w.out.Lines("Every blob has its pool's factor of copies.")
	}
	switch completed := backlog.Total(overview).Completed; {
	case len(overview.Sites) == 0 && copied:
	case len(overview.Sites) == 0:
		w.out.Lines("Nothing is pending: the server has no sites.")
	case completed.Count == 0 && len(overview.Peers) == 0:
		w.out.Lines("Nothing is pending, and nothing has been replicated. A bucket's rule covers only what is written after it.")
	default:
		w.out.Linef("Nothing is pending or failed: %s COMPLETED.", backlog.Replicas(completed))
	}
}
