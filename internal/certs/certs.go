// Package certs owns the PEM files that TLS is set up from: the authorities that a client trusts, and
// certificates with their keys, which are read again when they are renewed.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// Trusting returns a client's config that trusts only the certificates in a file, or the system's if
// path is empty.
func Trusting(path string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if path == "" {
		return config, nil
	}
	text, err := readPEM(path)
	if err != nil {
		return nil, fmt.Errorf("read the certificates to trust: %w", err)
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%q holds no PEM certificate", path)
	}
	return config, nil
}

// readPEM decodes the text, since package pem would skip a first certificate that follows a byte-order mark.
func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	return []byte(usertext.Decode(data)), err
}

// Pair is a certificate and its key, which follow their files. It is safe for concurrent use.
type Pair struct {
	certPath, keyPath string
	log               zerolog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	// tried is the state of the files when they were last read, well or not. A missing one is nil.
	tried []os.FileInfo
}

// OpenPair reads a certificate chain and its key.
func OpenPair(certPath, keyPath string, log zerolog.Logger) (*Pair, error) {
	p := &Pair{certPath: certPath, keyPath: keyPath, log: log}
	p.tried = p.look()
	if err := p.load(); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Pair) look() []os.FileInfo {
	cert, _ := os.Stat(p.certPath) // load reports what is wrong
	key, _ := os.Stat(p.keyPath)
	return []os.FileInfo{cert, key}
}

// unchanged also compares the files' identities, since a renewed key has the old one's size, and may
// be moved into place with the old one's time.
func unchanged(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

func (p *Pair) load() error {
	cert, certErr := readPEM(p.certPath)
	key, keyErr := readPEM(p.keyPath)
	loaded, err := tls.X509KeyPair(cert, key)
	if err := cmp.Or(certErr, keyErr, err); err != nil {
		return fmt.Errorf("read the certificate %q and its key: %w", p.certPath, err)
	}
	p.current = &loaded
	return nil
}

// certificate keeps the old one while the files do not fit together, as they are renewed one at a time.
func (p *Pair) certificate() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := p.look(); !slices.EqualFunc(now, p.tried, unchanged) {
		p.tried = now
		if err := p.load(); err != nil {
			p.log.Warn().Err(err).Msg("the certificate's files have changed and cannot be used; the old one stays in use")
		} else {
			p.log.Info().Str("file", p.certPath).Time("expires", p.current.Leaf.NotAfter).Msg("read the renewed certificate")
		}
	}
	return p.current
}

// ServerConfig returns a listener's config. It offers only HTTP/1.1, since S3 clients' use of Expect
// and the limits on stalled bodies count on each request having its connection to itself.
func (p *Pair) ServerConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{"http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return p.certificate(), nil },
	}
}

// ClientCertificate is for the field GetClientCertificate of a tls.Config.
func (p *Pair) ClientCertificate(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	return p.certificate(), nil
}

// NameFor returns what to call a server that has this certificate: the first of the hosts that it is
// valid for, else its own first name without a wildcard, else nothing.
func (p *Pair) NameFor(hosts ...string) string {
	leaf := p.certificate().Leaf
	for _, host := range slices.Concat(hosts, leaf.DNSNames) {
		if !strings.Contains(host, "*") && leaf.VerifyHostname(host) == nil {
			return host
		}
	}
	return ""
}
