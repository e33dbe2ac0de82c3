// Package gossip owns how nodes and gateways find the nodes and learn of their failure. It only informs:
// nothing that is heard here changes a pool.
package gossip

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	stdlog "log"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"
)

const (
	// rejoinInterval bounds how long a seed that has restarted, or the two sides of a partition, stay apart.
	rejoinInterval = 3 * time.Second
	streamTimeout  = 3 * time.Second
	// spreadTimeout is how long news of this member is given to get out. The others also fetch it.
	spreadTimeout = 500 * time.Millisecond
)

// Options configures a member.
type Options struct {
	// The first of the Keys encrypts, and all are accepted.
	Keys []string
	// Listen may have the port 0. Advertise is invalid for the address that is bound.
	Listen, Advertise netip.AddrPort
	// Seeds are HOST:PORT.
	Seeds []string
	Log   zerolog.Logger
}

// Member is this process in the gossip. It is safe for concurrent use.
type Member struct {
	*roster
	options Options
	id      string
	list    *memberlist.Memberlist
	card    *card
	// alone is why no seed answered last time, or nil.
	alone atomic.Pointer[error]
}

// Start begins to gossip, and asks the seeds once. The caller must Close the member.
func Start(options Options) (*Member, error) {
	keyring, err := newKeyring(options.Keys)
	if err != nil {
		return nil, err
	}
	advertised := cmp.Or(options.Advertise, options.Listen)
	if !options.Listen.IsValid() || advertised.Addr().IsUnspecified() {
		return nil, errors.New("gossip needs an address that others can reach")
	}
	// Each start is a member of its own, since memberlist refuses a known name at another address.
	m := &Member{roster: newRoster(options.Log), options: options, id: rand.Text(), card: &card{}}
	logger := stdlog.New(debugLog{options.Log}, "", 0)
	transport, err := listen(options.Listen, logger)
	if err != nil {
		return nil, err
	}
	config := memberlist.DefaultLANConfig()
	config.Name, config.Keyring, config.Transport, config.Logger = m.id, keyring, transport, logger
	config.AdvertiseAddr, config.AdvertisePort = advertised.Addr().String(), cmp.Or(int(advertised.Port()), transport.GetAutoBindPort())
	config.Delegate, config.Events, config.TCPTimeout = m.card, m.roster, streamTimeout
	// It costs more than it saves on messages this small.
	config.EnableCompression = false
	if m.list, err = memberlist.Create(config); err != nil {
		return nil, errors.Join(err, transport.Shutdown())
	}
	m.join()
	return m, nil
}

// listen tries again for a free port, since the one that TCP is given may be taken for UDP.
func listen(address netip.AddrPort, logger *stdlog.Logger) (transport *memberlist.NetTransport, err error) {
	for range 10 {
		transport, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{BindAddrs: []string{address.Addr().String()}, BindPort: int(address.Port()), Logger: logger})
		if err == nil || address.Port() != 0 {
			break
		}
	}
	return transport, err
}

func newKeyring(texts []string) (*memberlist.Keyring, error) {
	var keys [][]byte
	for _, text := range texts {
		if key := sha256.Sum256([]byte("afterbeat gossip 1\n" + text)); text != "" {
			keys = append(keys, key[:])
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("gossip without a key is refused")
	}
	return memberlist.NewKeyring(keys, keys[0])
}

// Address is where others can join this member.
func (m *Member) Address() string { return m.list.LocalNode().Address() }

// Instance names this run of the process.
func (m *Member) Instance() string { return m.id }

// Announce tells the others that this member is a node.
func (m *Member) Announce(node Node) error {
	meta, err := json.Marshal(announcement{Version: announcementVersion, Node: node})
	if err != nil {
		return err
	}
	if len(meta) > memberlist.MetaMaxSize {
		return fmt.Errorf("the node's name, zone and URL take %d bytes more than gossip carries", len(meta)-memberlist.MetaMaxSize)
	}
	m.card.meta.Store(&meta)
	_ = m.list.UpdateNode(time.Nanosecond) // it only fails to wait for the broadcast
	m.join()
	return nil
}

// Run keeps asking the seeds, until ctx ends.
func (m *Member) Run(ctx context.Context) {
	ticker := time.NewTicker(rejoinInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			m.join()
		case <-ctx.Done():
			return
		}
	}
}

// join asks the seeds side by side, so that a silent one delays no other.
func (m *Member) join() {
	errs := make([]error, len(m.options.Seeds))
	var joins sync.WaitGroup
	for i, seed := range m.options.Seeds {
		joins.Go(func() { _, errs[i] = m.list.Join([]string{seed}) })
	}
	joins.Wait()
	if len(errs) == 0 || m.list.NumMembers() > 1 || errors.Join(errs...) == nil {
		if m.alone.Swap(nil) != nil {
			m.options.Log.Info().Msg("joined the gossip")
		}
		return
	}
	cause := errors.Unwrap(cmp.Or(errs...))
	err := fmt.Errorf("no seed answers, or they have another gossip key: %w", cmp.Or(cause, cmp.Or(errs...)))
	if m.alone.Swap(&err) == nil {
		m.options.Log.Warn().Err(err).Msg("cannot join the gossip: trying until it works")
	}
}

// Joined returns why this member has found no other, or nil.
func (m *Member) Joined(context.Context) error {
	if err := m.alone.Load(); err != nil && m.list.NumMembers() == 1 {
		return *err
	}
	return nil
}

// Close tells the others that this member leaves, and stops.
func (m *Member) Close() error {
	_ = m.list.Leave(spreadTimeout) // those who miss it find that it has failed
	return m.list.Shutdown()
}

// card is what this member says of itself. It is empty but for a node.
type card struct{ meta atomic.Pointer[[]byte] }

func (c *card) NodeMeta(int) []byte {
	if meta := c.meta.Load(); meta != nil {
		return *meta
	}
	return nil
}

func (*card) NotifyMsg([]byte)                {}
func (*card) GetBroadcasts(int, int) [][]byte { return nil }
func (*card) LocalState(bool) []byte          { return nil }
func (*card) MergeRemoteState([]byte, bool)   {}

// debugLog takes memberlist's own lines, which name members by their ids and repeat every second.
type debugLog struct{ log zerolog.Logger }

func (l debugLog) Write(line []byte) (int, error) {
	l.log.Debug().Str("line", strings.TrimSpace(string(line))).Msg("memberlist")
	return len(line), nil
}
