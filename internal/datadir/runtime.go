package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"syscall"

	"github.com/afterbeat/afterbeat/internal/config"
)

// ErrNotRunning means that no live server has announced itself in a data folder.
var ErrNotRunning = errors.New("no server is running")

// Addresses are a server's listeners as really bound, each as HOST:PORT.
type Addresses struct {
	S3    string `json:"s3"`
	Admin string `json:"admin"`
	// Kafka is the embedded broker's, or empty if there is none.
	Kafka string `json:"kafka,omitempty"`
	// TLS is zero unless the S3 and admin listeners serve HTTPS.
	TLS TLS `json:"tls,omitzero"`
}

// TLS is what a client on this machine needs in order to trust the listeners.
type TLS struct {
	// Cert is the absolute path of their certificate, and CA of its authority if that was given.
	Cert string `json:"cert"`
	CA   string `json:"ca,omitempty"`
	// Name is a host that the certificate is valid for. It is empty if the listeners' addresses will do.
	Name string `json:"name,omitempty"`
}

// S3URL is where a client on this machine reaches the S3 routes.
func (a Addresses) S3URL() string { return a.url(a.S3, a.TLS.Name) }

// AdminURL is where a client on this machine reaches the admin API.
func (a Addresses) AdminURL() string { return a.url(a.Admin, a.TLS.Name) }

func (a Addresses) url(address, name string) string {
	if _, port, err := net.SplitHostPort(address); err == nil {
		address = net.JoinHostPort(cmp.Or(name, LocalHost(address)), port)
	}
	if a.TLS == (TLS{}) {
		return (&url.URL{Scheme: "http", Host: address}).String()
	}
	return (&url.URL{Scheme: "https", Host: address}).String()
}

// LocalHost returns the host by which this machine reaches a listener on HOST:PORT.
func LocalHost(address string) string {
	host, _, _ := net.SplitHostPort(address)
	// Go's listeners on [::] take IPv4 too.
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		return "127.0.0.1"
	}
	return host
}

// Runtime describes the server that runs on a data folder.
type Runtime struct {
	Addresses
	PID        int
	AdminToken config.Secret
}

type runtimeRecord struct {
	header
	Addresses
	PID        int    `json:"pid"`
	AdminToken string `json:"adminToken"`
}

// Announce writes env.sh, then the record that Running reads. Call it once the listeners are bound,
// with the credentials in force.
func (d *Dir) Announce(addresses Addresses, credentials config.Credentials) error {
	if err := writeFile(d.EnvPath(), envScript(addresses, credentials.User)); err != nil {
		return fmt.Errorf("write the S3 clients' environment: %w", err)
	}
	data, err := encodeJSON(runtimeRecord{
		header: currentHeader(), Addresses: addresses, PID: os.Getpid(), AdminToken: credentials.AdminToken.Reveal(),
	})
	if err != nil {
		return err
	}
	// The record is live for as long as it is locked. A pid could be reused after a crash, and a
	// reader that tried the folder's own lock could turn a starting server away.
	file, err := replace(d.join(runtimeFile), data, func(file *os.File) error {
		taken, err := tryLock(file, syscall.LOCK_EX)
		if err == nil && !taken {
			err = fmt.Errorf("another process has locked %q", file.Name())
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("write the runtime record: %w", err)
	}
	previous := d.runtime
	d.runtime = file
	if previous != nil {
		return release(previous)
	}
	return nil
}

func (d *Dir) withdraw() error {
	if d.runtime == nil {
		return nil
	}
	return errors.Join(removeIfPresent(d.join(runtimeFile)), release(d.runtime))
}

// Running returns the record of the server on a data folder, without locking or changing the folder.
// The error is ErrNotRunning if there is no record, or its server has died.
func Running(path string) (Runtime, error) {
	notRunning := fmt.Errorf("%w on the data folder %q", ErrNotRunning, path)
	file, err := os.Open(filepath.Join(path, runtimeFile))
	if errors.Is(err, fs.ErrNotExist) {
		return Runtime{}, notRunning
	}
	if err != nil {
		return Runtime{}, fmt.Errorf("find the server: %w", err)
	}
	defer file.Close()
	stale, err := tryLock(file, syscall.LOCK_SH)
	if err != nil {
		return Runtime{}, err
	}
	if stale {
		return Runtime{}, notRunning
	}
	var record runtimeRecord
	if err := decodeJSON(file, &record); err != nil {
		return Runtime{}, err
	}
	return Runtime{Addresses: record.Addresses, PID: record.PID, AdminToken: config.NewSecret(record.AdminToken)}, nil
}
