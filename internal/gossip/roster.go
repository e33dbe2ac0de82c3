package gossip

import (
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"
)

// Node is one run of a node's process.
type Node struct {
	Name string `json:"name"`
	Zone string `json:"zone,omitempty"`
	// URL is where it serves its blobs, and Disk the identity of its storage.
	URL     string    `json:"url"`
	Disk    string    `json:"disk"`
	Started time.Time `json:"started"`

	// Instance tells the runs apart.
	Instance string `json:"-"`
	// Failed means that it has stopped answering the gossip, or has left.
	Failed bool `json:"-"`
}

const announcementVersion = 1

type announcement struct {
	Version int `json:"v"`
	Node
}

// roster is the nodes that have been heard of. A name has several runs while an earlier one is not yet known to
// have failed. Of its failed runs only the last is kept, and only while there is no other.
type roster struct {
	log  zerolog.Logger
	mu   sync.RWMutex
	runs map[string][]Node
}

func newRoster(log zerolog.Logger) *roster { return &roster{log: log, runs: map[string][]Node{}} }

// Names returns those of all nodes that have been heard of, sorted.
func (r *roster) Names() []string {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Sorted(maps.Keys(r.runs))
}

// Runs returns the runs of a node. The caller must not change them.
func (r *roster) Runs(name string) []Node {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.runs[name]
}

// NotifyJoin implements memberlist.EventDelegate.
func (r *roster) NotifyJoin(member *memberlist.Node) { r.note(member, false) }

// NotifyUpdate implements memberlist.EventDelegate.
func (r *roster) NotifyUpdate(member *memberlist.Node) { r.note(member, false) }

// NotifyLeave implements memberlist.EventDelegate.
func (r *roster) NotifyLeave(member *memberlist.Node) { r.note(member, true) }

func (r *roster) note(member *memberlist.Node, failed bool) {
	if len(member.Meta) == 0 {
		return // a gateway, or a node that is starting
	}
	var heard announcement
	if err := json.Unmarshal(member.Meta, &heard); err != nil || heard.Version != announcementVersion || heard.Name == "" {
		r.log.Warn().Str("address", member.Address()).Msg("a node announces itself in a format that this release does not know: upgrade afterbeat")
		return
	}
	node := heard.Node
	node.Instance, node.Failed = member.Name, failed
	r.mu.Lock()
	defer r.mu.Unlock()
	runs := slices.DeleteFunc(slices.Clone(r.runs[node.Name]), func(run Node) bool { return run.Failed || run.Instance == node.Instance })
	switch {
	case !failed:
		r.log.Info().Str("node", node.Name).Str("url", node.URL).Str("zone", node.Zone).Msg("gossip has found a node")
	case len(runs) == 0:
		r.log.Warn().Str("node", node.Name).Msg("a node has failed or left")
	default:
		r.runs[node.Name] = runs
		return
	}
	r.runs[node.Name] = append(runs, node)
}
