//go:build integration

package server_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestNodeAdmittedAtOneGatewayIsReadThroughAnotherAtOnce(t *testing.T) {
	t.Parallel()
	database := config.NewSecret(postgres.URL(t))
	f := startFleet(t, 1, 1, func(o *server.Options) { o.Settings.DatabaseURL = database }, "")
	options := f.Options
	options.Role, options.Settings.DataDir = config.RoleGateway, t.TempDir()
	second := servertest.Start(t, options)
	added := servertest.Start(t, servertest.NodeOptions(t, "n2", "", f.nodes[0]))
	f.AwaitNode(t, "n2", schemas.NodeUp)
	second.AwaitNode(t, "n2", schemas.NodeUp)

	require.NoError(t, f.admit("n2", schemas.Admission{Pool: "main", Weight: new(2.5)}))
	f.put(6)
	f.requireServed(second.Bucket("photos"))
	require.NotZero(t, f.held(added), "it has sole copies")

	_, err := second.Admin.SetLocationState(t.Context(), "n1", schemas.LocationDraining)
	require.NoError(t, err)
	f.awaitAllOn(added)
	f.Await(t, func(o schemas.Overview) bool { return o.Pools[0].Locations[0].SafeToRemove })
	_, err = second.Admin.Dismiss(t.Context(), "n1", schemas.Dismissal{})
	require.NoError(t, err)
	f.Await(t, func(o schemas.Overview) bool { return len(o.Pools[0].Locations) == 1 })

	require.NoError(t, second.Close())
	f.requireServed(servertest.Start(t, options).Bucket("photos"))
}
