package config

import (
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"time"
)

// DefaultCompareInterval is the time between two comparisons with a peer.
const DefaultCompareInterval = 10 * time.Minute

// Peer says how to reach a site that is another Afterbeat.
type Peer struct {
	// Servers are its gateways, each as scheme://host[:port].
	Servers []string
	// Credentials are its service key.
	Credentials KeyPair
	// Authorities is nil for the system's.
	Authorities     *x509.CertPool
	Zone            string
	CompareInterval time.Duration
}

var peerKeys = []string{"credentials", "caFile", "zone", "compareInterval"}

func (r *reader) peer(m mapping) *Peer {
	peer := &Peer{CompareInterval: DefaultCompareInterval}
	before, servers := len(r.problems), m.get("servers")
	for _, item := range r.list(servers, "a server") {
		if url, ok := scalar(r, item, parseServer); ok {
			peer.Servers = append(peer.Servers, url)
		}
	}
	if len(peer.Servers) == 0 && len(r.problems) == before {
		r.failf(servers.line, "servers is empty; list the URLs of the peer's gateways")
	}
	if f := r.require(m, "credentials", `write the peer's service key as credentials: {accessKey: "${KEY}", secretKey: "${SECRET}"}`); f.given() {
		if keys, ok := r.mapping(f); ok {
			r.check(&keys, shape{keys: []string{"accessKey", "secretKey"}, secret: true})
			peer.Credentials = r.keyPair(keys)
		}
	}
	peer.Authorities, _ = scalar(r, m.get("caFile"), fromFile(r, parseAuthorities))
	if peer.Authorities != nil && len(peer.Servers) > 0 && !slices.ContainsFunc(peer.Servers, func(url string) bool { return strings.HasPrefix(url, "https://") }) {
		r.failf(m.get("caFile").line, "caFile is of no use with http servers; use https, or remove it")
	}
	peer.Zone, _ = scalar(r, m.get("zone"), parseZone)
	if interval, ok := scalar(r, m.get("compareInterval"), parsePeriod); ok {
		peer.CompareInterval = interval
	}
	if guard := m.get("deleteGuard"); guard.node != nil {
		r.failf(guard.line, "deleteGuard is not supported on a peer, whose versions must end up the same as these; remove it, and guard a site that is no peer")
	}
	return peer
}

func (r *reader) keyPair(keys mapping) (pair KeyPair) {
	const advice = `give it in quotes, or as "${VAR}"`
	pair.AccessKey, _ = scalar(r, r.require(keys, "accessKey", advice), parseAccessKey)
	pair.SecretKey, _ = scalar(r, r.require(keys, "secretKey", advice), parseSecretKey)
	return pair
}

// parseServer does not assume a scheme as an endpoint's parser does, since a gateway serves either.
func parseServer(text string) (string, error) {
	if !strings.Contains(text, "://") {
		return "", errors.New("has no scheme; write https:// before it, or http:// if that gateway has no certificate")
	}
	return parseBaseURL(text)
}

// samePeer reports whether two sites name one gateway.
func samePeer(a, b *Peer) bool {
	return a != nil && b != nil && slices.ContainsFunc(a.Servers, func(first string) bool {
		return slices.ContainsFunc(b.Servers, func(second string) bool { return server(first) == server(second) })
	})
}
