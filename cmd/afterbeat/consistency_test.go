package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestConsistencyIsChosenAndShowsWhichMembersCount(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris", "oslo")
	rome, paris := mesh[0].Server, mesh[1].Server
	for _, wrong := range [][]string{{"backup"}, {"s3://backup/key"}, {"s3://backup", "strong"}} {
		on(t, rome, append([]string{"consistency"}, wrong...)...).exits(t, exitUsage)
	}
	_, stderr := on(t, rome, "consistency", "s3://backup", "quorum").exits(t, exitUsage)
	require.Contains(t, stderr, "rules for at least 2 peers")

	mesh.Join(t)
	for _, peer := range []*servertest.Server{rome, paris, rome} {
		on(t, peer, "consistency", "s3://backup", "quorum", "--timeout", "1m").exits(t, exitDone)
	}
	state := decoded[schemas.Consistency](t, on(t, rome, "consistency", "s3://backup", "--json"), exitDone)
	require.Equal(t, [2]int{2, 2}, [2]int{state.Counting, state.Majority})

	mesh.Cut(mesh[1])
	stdout, _ := on(t, rome, "consistency", "s3://backup").exits(t, exitFailed)
	require.Contains(t, stdout, "gives 503")
	require.Regexp(t, `paris +- +unreachable`, stdout)
	require.Contains(t, stdout, "oslo: it has not chosen quorum")
	stdout, _ = on(t, rome, "consistency", "s3://backup", "eventual").exits(t, exitDone)
	require.Contains(t, stdout, "has eventual consistency")
}
