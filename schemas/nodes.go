package schemas

// NodeHealth is what a gateway knows of a node just now.
type NodeHealth string

// The healths of a node. Only one that is up is given requests while there is another.
const (
	NodeUp NodeHealth = "up"
	// NodeSilent means that gossip has it as alive, and that it does not answer this gateway's pings.
	NodeSilent NodeHealth = "silent"
	// NodeFailed means that gossip has it as failed, or that it has left.
	NodeFailed NodeHealth = "failed"
	// NodeUnknown means that gossip has not told of it since this gateway started.
	NodeUnknown NodeHealth = "unknown"
	// NodeDiskless means that it answers, and that none of its mountpaths is in service.
	NodeDiskless NodeHealth = "diskless"
	// NodeReplaced means that it runs with other disks than those that hold its location's copies.
	NodeReplaced NodeHealth = "replaced"
)

// Node is a node as one gateway sees it.
type Node struct {
	Node   string     `json:"node"`
	Health NodeHealth `json:"health"`
	Error  string     `json:"error,omitempty"`
	// Zone and URL are what the node last said of itself.
	Zone string `json:"zone,omitempty"`
	URL  string `json:"url,omitempty"`
	// LatencySeconds is a moving average, and 0 until a ping has been answered.
	LatencySeconds float64 `json:"latencySeconds"`
	// Local means that it is on the gateway's machine.
	Local bool `json:"local"`
	// Pools is empty until it is admitted to one, or the config lists it in one.
	Pools []string `json:"pools"`
}

// NodeList has the nodes that gossip knows as alive, and all that are locations, by name.
type NodeList struct {
	// Gossip is false on a gateway that has no gossip key.
	Gossip bool   `json:"gossip"`
	Nodes  []Node `json:"nodes"`
}

// Admission asks for a node to be a member of a pool. What is left out stays as an earlier admission had it.
type Admission struct {
	Pool string `json:"pool"`
	// Weight is for the placement hrw, and 1 at first.
	Weight *float64 `json:"weight,omitempty"`
	// LimitBytes holds for the node in all its pools. 0 is no limit.
	LimitBytes *int64 `json:"limitBytes,omitempty"`
}

// Dismissal asks for a node to leave all the pools that it was admitted to.
type Dismissal struct {
	// Force writes its copies off, also those that have no other.
	Force bool `json:"force,omitempty"`
}
