package harness

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
)

// greeting finds the addresses in what a node prints at its start.
var greeting = regexp.MustCompile(`Blobs +(\S+)\s+Gossip +(\S+)\s+Admin +(\S+)`)

// Node is "afterbeat node" in a working directory of its own. Each start has new ports.
type Node struct {
	Daemon
	// URL, Gossip and Admin are those of the latest start.
	URL, Gossip, Admin string

	starts int
}

// NewNode makes a node that has yet to be started. settings are further variables, as NAME=VALUE.
func NewNode(binary, dir, name string, settings ...string) *Node {
	env := slices.Concat([]string{
		"AFTERBEAT_NODE_LISTEN=127.0.0.1:0", "AFTERBEAT_GOSSIP_LISTEN=127.0.0.1:0", "AFTERBEAT_ADMIN_LISTEN=127.0.0.1:0",
	}, settings)
	command := Command{Dir: dir, Env: env, Args: []string{binary, "node", "--node-name", name}}
	return &Node{Daemon: Daemon{Command: command, Name: "the node " + name, LogPath: filepath.Join(dir, "node.log")}}
}

// BlobsPath is where it keeps its blobs, unless it has a config file.
func (n *Node) BlobsPath() string { return filepath.Join(n.Dir, "afterbeat-data", "blobs") }

// Start starts the node, and waits until it has said where it listens. The caller must stop it.
func (n *Node) Start(ctx context.Context) error {
	if err := n.Launch(); err != nil {
		return err
	}
	return n.Await(ctx, func(context.Context) error {
		log, err := os.ReadFile(n.LogPath)
		found := greeting.FindAllSubmatch(log, -1)
		if len(found) <= n.starts {
			return errors.Join(errors.New("it has not said where it listens"), err)
		}
		last := found[len(found)-1]
		n.URL, n.Gossip, n.Admin, n.starts = string(last[1]), string(last[2]), string(last[3]), len(found)
		return nil
	})
}
