package servertest

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// Peer is one installation of a Mesh.
type Peer struct {
	*Server
	Name string
	// Backup is its versioned bucket.
	Backup bucket.Bucket
	// To has its link to each of the others, by name.
	To map[string]*proxy.Proxy
}

// Mesh is installations that have each other as peers.
type Mesh []*Peer

// StartMesh starts a peer for each name, with no replication rules. change is nil, or edits a peer's options.
func StartMesh(t testing.TB, change func(name string, options *server.Options), names ...string) (mesh Mesh) {
	t.Helper()
	addresses := map[string]string{}
	for _, name := range names {
		addresses[name] = Reserve(t)
	}
	serviceKey := func(name string) config.KeyPair {
		return config.KeyPair{AccessKey: config.NewSecret("service-" + name), SecretKey: config.NewSecret("the secret of the peer " + name)}
	}
	for _, name := range names {
		p, options := &Peer{Name: name, To: map[string]*proxy.Proxy{}}, Options(t)
		options.Settings.Listen, options.Settings.Credentials.Service = addresses[name], serviceKey(name)
		for _, other := range slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name }) {
			link, err := proxy.Start("http://" + addresses[other])
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, link.Close()) })
			p.To[other] = link
			options.Config.Peers = append(options.Config.Peers, config.Site{
				Name: other, Peer: &config.Peer{Servers: []string{link.URL()}, Credentials: serviceKey(other), CompareInterval: time.Hour},
			})
		}
		if change != nil {
			change(name, &options)
		}
		p.Start(t, options)
		p.Backup.CreateVersioned(t)
		mesh = append(mesh, p)
	}
	return mesh
}

// Start starts the peer, or after Close starts it again.
func (p *Peer) Start(t testing.TB, options server.Options) {
	t.Helper()
	p.Server = Start(t, options)
	p.Backup = p.Bucket("backup")
}

// Join has every peer replicate to all others.
func (m Mesh) Join(t testing.TB) {
	t.Helper()
	for _, p := range m {
		var others []string
		for _, site := range p.Options.Config.Peers {
			others = append(others, site.Name)
		}
		p.Backup.Replicate(t, bucket.Rule{Sites: strings.Join(others, ",")})
	}
}

// Cut ends all traffic between a peer and the others.
func (m Mesh) Cut(away *Peer) {
	for _, p := range m {
		if p != away {
			p.To[away.Name].Down()
			away.To[p.Name].Down()
		}
	}
}

// Rejoin brings every link back. It also breaks the connections of those that were up.
func (m Mesh) Rejoin(t testing.TB) {
	t.Helper()
	for _, p := range m {
		for _, link := range p.To {
			link.Down()
			require.NoError(t, link.Up())
		}
	}
}
