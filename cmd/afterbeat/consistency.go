package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// readyPoll is how often a bucket whose members are not ready is tried again.
const readyPoll = 500 * time.Millisecond

func (c *cli) consistencyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "consistency s3://BUCKET [quorum|eventual]",
		Short: "Show or choose whether a bucket goes through a majority of its peers",
		Long: `With quorum, a write is acknowledged once a majority of the bucket's peers has it, and a read asks
a majority. The members are this bucket and the peers that its rules name, three or more in all.
Choose it on every member: one that has not does not count.

Without a mode, it pings the members. It then exits 1 if a quorum bucket has no majority.`,
		Example: `  afterbeat consistency s3://photos
  afterbeat consistency s3://photos quorum`,
		ValidArgsFunction: byPosition(func(*cobra.Command) []cobra.Completion { return nil }, func(*cobra.Command) []cobra.Completion {
			return []cobra.Completion{string(schemas.Quorum), string(schemas.Eventual)}
		}),
	}
	timeout := config.Duration(15 * time.Second)
	command.Flags().Var(&timeout, "timeout", "how long to wait for the members to be ready for quorum")
	var bucket string
	var mode schemas.ConsistencyMode
	command.Args = cobra.MatchAll(arguments(1, 2), func(_ *cobra.Command, args []string) (err error) {
		var key string
		if bucket, key, err = parseObject(args[0]); err != nil {
			return err
		}
		if key != "" {
			return usagef("consistency is chosen for a whole bucket; write s3://BUCKET")
		}
		if len(args) == 2 {
			if mode = schemas.ConsistencyMode(args[1]); mode != schemas.Quorum && mode != schemas.Eventual {
				return usagef("the mode %.32q is neither %s nor %s", args[1], schemas.Quorum, schemas.Eventual)
			}
		}
		return nil
	})
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		if mode != "" {
			if err := o.chooseConsistency(ctx, bucket, mode, time.Now().Add(time.Duration(timeout))); err != nil {
				return err
			}
		}
		state, err := o.Consistency(ctx, bucket)
		if err != nil {
			return err
		}
		if o.asJSON {
			err = terminal.JSON(o.out, state)
		} else {
			showConsistency(o.out, state)
		}
		if err == nil && mode == "" && state.Mode == schemas.Quorum && state.Counting < state.Majority {
			return reported(exitFailed)
		}
		return err
	})
}

// chooseConsistency is patient with the members, who need a moment to compare after their rules have been set.
func (o *operator) chooseConsistency(ctx context.Context, bucket string, mode schemas.ConsistencyMode, deadline time.Time) error {
	for {
		err := o.SetConsistency(ctx, bucket, mode)
		if refusal, ok := errors.AsType[*schemas.Error](err); !ok || refusal.Code != schemas.CodeNotReady || !time.Now().Before(deadline) {
			return err
		}
		o.notes.Progress("Waiting for the other members")
		if err := periodic.Sleep(ctx, readyPoll); err != nil {
			return err
		}
	}
}

func showConsistency(out *terminal.Printer, state schemas.Consistency) {
	switch members := len(state.Members) + 1; {
	case state.Mode == schemas.Eventual:
		out.Linef("Bucket %s has eventual consistency here.", state.Bucket)
	case state.Counting >= state.Majority:
		out.Linef("Bucket %s has quorum consistency. %d of its %d members count, and a request needs %d.", state.Bucket, state.Counting, members, state.Majority)
	default:
		out.Linef("Bucket %s has quorum consistency, and gives 503: only %d of its %d members can count, and a request needs %d.",
			state.Bucket, state.Counting, members, state.Majority)
	}
	if state.Unfit != "" {
		out.Linef("It cannot have quorum consistency: %s.", state.Unfit)
		return
	}
	rows := [][]string{{"PEER", "ZONE", "STATE", "LATENCY"}}
	for _, m := range state.Members {
		zone, latency := "-", "-"
		if m.Zone != "" {
			zone = m.Zone
		}
		if m.LatencySeconds > 0 && m.State != schemas.MemberUnreachable {
			latency = time.Duration(m.LatencySeconds * float64(time.Second)).Round(10 * time.Microsecond).String()
		}
		rows = append(rows, []string{m.Site, zone, string(m.State), latency})
	}
	out.Table("  ", rows)
	for _, m := range state.Members {
		if m.Problem != "" && (state.Mode == schemas.Quorum || m.State != schemas.MemberEventual) {
			out.Linef("%s: %s", m.Site, m.Problem)
		}
	}
}
