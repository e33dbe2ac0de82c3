package servertest

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
)

// Gossip has a server gossip on a free port, with the keys that all such servers share, and join some others.
func Gossip(t testing.TB, options *server.Options, seeds ...*Server) {
	settings := &options.Settings
	settings.Credentials.Service = config.KeyPair{AccessKey: config.NewSecret("service"), SecretKey: config.NewSecret("the nodes' secret")}
	// A key of the test's own keeps it apart from another that is given a port which this one has had.
	settings.Gossip = config.Gossip{Key: config.NewSecret("the-gossip-key-of-" + t.Name()), Listen: netip.MustParseAddrPort(FreePort)}
	for _, seed := range seeds {
		settings.Gossip.Join = append(settings.Gossip.Join, seed.Gossip)
	}
}

// NodeOptions returns those of a node with a new folder and free ports.
func NodeOptions(t testing.TB, name, zone string, seeds ...*Server) server.Options {
	options := Options(t)
	options.Role, options.Settings.NodeName, options.Settings.Zone, options.Settings.NodeListen = config.RoleNode, name, zone, FreePort
	Gossip(t, &options, seeds...)
	return options
}

// AwaitNode returns once a gateway sees a node in some health.
func (s *Server) AwaitNode(t testing.TB, name string, health schemas.NodeHealth) (node schemas.Node) {
	t.Helper()
	Eventually(t, func(c *assert.CollectT) {
		list, err := s.Admin.Nodes(t.Context())
		require.NoError(c, err)
		at := slices.IndexFunc(list.Nodes, func(n schemas.Node) bool { return n.Node == name })
		require.GreaterOrEqual(c, at, 0, "%+v", list)
		node = list.Nodes[at]
		require.Equal(c, health, node.Health, node.Error)
	})
	return node
}
