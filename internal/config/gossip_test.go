package config

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/certs/certstest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestNodeOrGatewayThatCouldNotGossipSafelyIsRefusedByName(t *testing.T) {
	const key = "--gossip-key=0123456789abcdef"
	files := certstest.New(t, "n1")
	node := func(words ...string) []string {
		return append([]string{key, "--node-name=n1", "--service-access-key=a", "--service-secret-key=b"}, words...)
	}
	for _, c := range []struct {
		role  Role
		words []string
		want  string
	}{
		{RoleNode, nil, "AFTERBEAT_GOSSIP_KEY: not set"},
		{RoleNode, []string{key}, "AFTERBEAT_NODE_NAME: not set"},
		{RoleNode, node("--gossip-key=short"), "at least 16"},
		{RoleNode, node("--node-name=a,b"), "not a node's name"},
		{RoleNode, node("--gossip-listen=localhost:1"), "write IP:PORT"},
		{RoleNode, node("--gossip-listen=0.0.0.0:1"), "AFTERBEAT_GOSSIP_ADVERTISE too"},
		{RoleNode, node("--node-listen=:1"), "AFTERBEAT_NODE_URL too"},
		{RoleNode, node("--gossip-listen=192.0.2.1:1"), "cannot reach it on loopback"},
		{RoleNode, node("--gossip-join=192.0.2.1:1"), "cannot reach this process on loopback"},
		{RoleNode, node("--tls-cert="+files.Cert, "--tls-key="+files.Key, "--node-url=http://n1:8100"), "serves only HTTPS"},
		{RoleAll, []string{"--gossip-join=127.0.0.1:1"}, "without a key is refused"},
		{RoleAll, []string{key}, "AFTERBEAT_GOSSIP_JOIN: not set"},
	} {
		settings, err := settingsFrom(t, c.words...)
		if err == nil {
			_, err = settings.For(c.role)
		}
		require.ErrorContains(t, err, c.want, c.words)
	}
	settings, err := settingsFrom(t, node()...)
	require.NoError(t, err)
	settings, err = settings.For(RoleNode)
	require.NoError(t, err)
	require.Equal(t, "127.0.0.1:7946", settings.Gossip.Listen.String())
}

func TestNodesAndZonesInTheConfigFile(t *testing.T) {
	config, err := loadText(t, `
locationConstraints:
  n1: {type: node, zone: a, sizeLimitGB: 1}
  disk: {type: file, zone: b, details: {mountpaths: [/mnt/a]}}
pools:
  listed: {locations: [n1, disk], factor: 2}
  admitted: {nodes: true, factor: 3, writeQuorum: 2}
`)
	require.NoError(t, err)
	require.Equal(t, []schemas.Member{{Location: "n1", Weight: 1, Zone: "a"}, {Location: "disk", Weight: 1, Zone: "b"}}, config.Pools[0].Members)
	require.Empty(t, config.Pools[1].Members)
	_, err = config.Served("n1")
	require.ErrorContains(t, err, "AFTERBEAT_ZONE")
	config.Locations[1].Zone = ""
	served, err := config.Served("n1")
	require.NoError(t, err)
	require.Equal(t, "disk", served.Name)

	for text, want := range map[string]string{
		"locationConstraints: {n1: {type: node, details: {url: x}}}":                                "takes no details",
		"locationConstraints: {n1: {type: node, zone: a b}}":                                        "not a zone's name",
		"locationConstraints: {n1: {type: node}}\nreplicationEndpoints: [{site: n1, type: aws_s3}]": "not a site",
		"pools: {main: {factor: 3}}":                                                                "or nodes: true",
		"pools: {main: {nodes: true, writeQuorum: 2}}":                                              "above the factor",
	} {
		_, err := loadText(t, text)
		require.ErrorContains(t, err, want)
	}
}
