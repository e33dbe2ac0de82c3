// Package certs owns the PEM files that TLS is set up from: the authorities that a client trusts, and
// certificates with their keys, which are read again when they are renewed.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/rs/zerolog"
)

// Trusting returns a client's config that trusts only the certificates in a file, or the system's if
// path is empty.
func Trusting(path string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if path == "" {
		return config, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the certificates to trust: %w", err)
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%q holds no PEM certificate", path)
	}
	return config, nil
}

// Pair is a certificate and its key, which follow their files. It is safe for concurrent use.
type Pair struct {
	certPath, keyPath string
	log               zerolog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	// tried is the state of the files when they were last read, well or not.
	tried [2]fileState
}

// fileState is zero for a file that is missing.
type fileState struct {
	size, modified int64
	mode           os.FileMode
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

func (p *Pair) look() (states [2]fileState) {
	for i, path := range []string{p.certPath, p.keyPath} {
		if info, err := os.Stat(path); err == nil {
			states[i] = fileState{size: info.Size(), modified: info.ModTime().UnixNano(), mode: info.Mode()}
		}
	}
	return states
}

func (p *Pair) load() error {
	loaded, err := tls.LoadX509KeyPair(p.certPath, p.keyPath)
	if err != nil {
		return fmt.Errorf("read the certificate %q and its key: %w", p.certPath, err)
	}
	p.current = &loaded
	return nil
}

// certificate keeps the old one while the files do not fit together, as they are renewed one at a time.
func (p *Pair) certificate() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := p.look(); now != p.tried {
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
	for _, host := range append(hosts[:len(hosts):len(hosts)], leaf.DNSNames...) {
		if !strings.Contains(host, "*") && leaf.VerifyHostname(host) == nil {
			return host
		}
	}
	return ""
}
