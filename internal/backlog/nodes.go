package backlog

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

// Nodes returns a table of the nodes, or nothing if there are none.
func Nodes(list schemas.NodeList) [][]string {
	if len(list.Nodes) == 0 {
		return nil
	}
	table := [][]string{{"NODE", "ZONE", "HEALTH", "PING", "POOLS", "URL"}}
	for _, n := range list.Nodes {
		name, ping := n.Node, "-"
		if n.Local {
			name += " (local)"
		}
		if n.LatencySeconds > 0 && n.Health != schemas.NodeSilent {
			ping = fmt.Sprintf("%.1f ms", 1000*n.LatencySeconds)
		}
		table = append(table, []string{name, cmp.Or(n.Zone, "-"), string(n.Health), ping, cmp.Or(strings.Join(n.Pools, ","), "-"), cmp.Or(n.URL, "-")})
	}
	return table
}

// NodeTroubles returns what an operator has yet to do about nodes. It leaves out the outages that the pools tell of.
func NodeTroubles(list schemas.NodeList, pools []schemas.PoolStatus, suggest Commands) (troubles []Trouble) {
	down := map[string]bool{}
	for _, pool := range pools {
		for _, l := range pool.Locations {
			down[l.Location] = down[l.Location] || l.Health == schemas.HealthDown
			if l.Node == nil || !l.Member || l.Node.Health != schemas.NodeUp || l.Node.Zone == l.Zone {
				continue
			}
			advice := "Give its location and the node the same zone."
			if l.Admitted {
				advice = "If it has moved:  " + suggest.Line("location admit "+l.Location+" --pool "+pool.Pool)
			}
			troubles = append(troubles, Trouble{
				What:   fmt.Sprintf("Node %s runs in the zone %q, and pool %s places copies as if it were in %q", l.Location, l.Node.Zone, pool.Pool, l.Zone),
				Advice: []string{advice},
			})
		}
	}
	for _, n := range list.Nodes {
		switch {
		case n.Health != schemas.NodeUp && !down[n.Node]:
			troubles = append(troubles, Trouble{What: "Node " + n.Node + " is " + string(n.Health), Cause: n.Error})
		case n.Health == schemas.NodeUp && len(n.Pools) == 0:
			troubles = append(troubles, Trouble{What: "Node " + n.Node + " is in no pool", Advice: []string{"Use it:  " + suggest.Line("location admit "+n.Node+" --pool POOL")}})
		}
	}
	return troubles
}
