package backlog

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestNodeTroublesNameAMovedZoneAndAnUnusedNodeButRepeatNoOutage(t *testing.T) {
	moved := schemas.Node{Node: "moved", Health: schemas.NodeUp, Zone: "b", Pools: []string{"main"}}
	failed := schemas.Node{Node: "failed", Health: schemas.NodeFailed, Zone: "a", Pools: []string{"main"}}
	list := schemas.NodeList{Nodes: []schemas.Node{moved, failed, {Node: "new", Health: schemas.NodeUp}, {Node: "mute", Health: schemas.NodeSilent}}}
	pool := schemas.PoolStatus{Pool: "main", Locations: []schemas.LocationStatus{
		{Location: "moved", Member: true, Admitted: true, Health: schemas.HealthUp, Zone: "a", Node: &moved},
		{Location: "failed", Member: true, Health: schemas.HealthDown, Zone: "a", Node: &failed},
	}}
	var told []string
	for _, trouble := range NodeTroubles(list, []schemas.PoolStatus{pool}, Commands{}) {
		told = append(told, trouble.What)
	}
	require.Equal(t, []string{
		`Node moved runs in the zone "b", and pool main places copies as if it were in "a"`, "Node new is in no pool", "Node mute is silent",
	}, told)
}
