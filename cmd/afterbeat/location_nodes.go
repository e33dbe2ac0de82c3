package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) nodesCommand() *cobra.Command {
	command := &cobra.Command{Use: "nodes", Short: "List the nodes that gossip has found, and those in pools", Args: arguments(0, 0)}
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		list, err := o.Nodes(ctx)
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, list)
		case !list.Gossip:
			o.out.Lines("The server does not gossip. To use nodes, give it AFTERBEAT_GOSSIP_KEY and AFTERBEAT_GOSSIP_JOIN.")
		case len(list.Nodes) == 0:
			o.out.Lines("Gossip has found no node. Start one with afterbeat node, and check AFTERBEAT_GOSSIP_KEY and AFTERBEAT_GOSSIP_JOIN.")
		default:
			o.out.Table("", backlog.Nodes(list))
		}
		for _, trouble := range backlog.NodeTroubles(list, nil, o.suggest) {
			o.out.Lines(append([]string{""}, trouble.Lines()...)...)
		}
		return nil
	})
}

func (c *cli) nodeNames() choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		list, _ := o.Nodes(ctx)
		for _, node := range list.Nodes {
			words = append(words, terminal.Escape(node.Node))
		}
		return words
	})
}

func (c *cli) admitCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "admit NODE --pool POOL",
		Short: "Make a node a member of a pool, while serving",
		Long: `Make a node that gossip has found a member of a pool, on all gateways. It is remembered in the metadata.
To repeat it is harmless, and takes up the node's present zone, or a new weight or limit.`,
	}
	flags := command.Flags()
	pool := flags.String("pool", "", "a pool of the config, or "+placement.DefaultPool)
	weight := flags.Float64("weight", 1, "its share of an hrw pool")
	var limit sizeFlag
	flags.Var(&limit, "size-limit-gb", "the most that it is given, such as 500 or 2TiB, or 0 for no limit")
	command.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case *pool == "":
			return usagef("name the pool with --pool")
		case !(*weight > 0 && *weight <= placement.MaxWeight):
			return usagef("--weight must be above 0 and up to %.0f", placement.MaxWeight)
		}
		return nil
	}
	return c.changesLocation(command, c.nodeNames(), false, func(ctx context.Context, o *operator, node string) (schemas.LocationChange, []string, error) {
		request := schemas.Admission{Pool: *pool}
		if flags.Changed("weight") {
			request.Weight = weight
		}
		if flags.Changed("size-limit-gb") {
			request.LimitBytes = new(int64(limit))
		}
		change, err := o.Admit(ctx, node, request)
		lines := []string{"Node " + node + " is a member of pool " + *pool + "."}
		if change.State != schemas.LocationActive {
			lines = append(lines, "  It is not active, and gets no copies until:  "+o.suggest.Line("location activate "+node))
		}
		return change, lines, err
	})
}

func (c *cli) removeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "remove NODE",
		Short: "Take an admitted node that is drained or lost out of its pools",
		Long: `Take a node out of all pools that it was admitted to. It must be drained, or down.
Nothing is removed from its disks, and what it alone had of the factor is made again.`,
	}
	force := command.Flags().Bool("force", false, "write its copies off, even those that have no other")
	return c.changesLocation(command, c.nodeNames(), false, func(ctx context.Context, o *operator, node string) (schemas.LocationChange, []string, error) {
		change, err := o.Dismiss(ctx, node, schemas.Dismissal{Force: *force})
		lines := []string{"Node " + node + " is out of the pools that it was admitted to, and can be stopped."}
		if change.Disowned.Count > 0 {
			lines = append(lines, "  Wrote off "+backlog.Copies(change.Disowned)+". See whether any blob is lost:  "+o.suggest.Line("status"))
		}
		return change, lines, err
	})
}

// showNodes is the part of status about nodes. It returns their troubles.
func (o *operator) showNodes(ctx context.Context, overview schemas.Overview) []backlog.Trouble {
	list, err := o.Nodes(ctx)
	if err != nil {
		return []backlog.Trouble{{What: "The server did not list its nodes", Cause: err.Error()}}
	}
	o.section("Nodes:", backlog.Nodes(list))
	return backlog.NodeTroubles(list, overview.Pools, o.suggest)
}
