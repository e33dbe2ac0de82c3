package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"syscall"

	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
)

// ports are the bound listeners. s3 is nil without a gateway, and node without a node. kafka only keeps the port for the embedded
// broker, and is nil without one.
type ports struct {
	s3, node, admin *endpoint
	kafka           net.Listener
	slots           apiSlots
}

// bindPorts tries every port, so that one refusal names all that must change.
func (s *Server) bindPorts() error {
	most, err := s.connections()
	if err != nil {
		return err
	}
	var errs []error
	bind := func(what, address string, setting config.Setting) net.Listener {
		listener, err := net.Listen("tcp", address)
		switch {
		case errors.Is(err, syscall.EADDRINUSE):
			errs = append(errs, fmt.Errorf("cannot serve %s on %s: %w; stop what has that port, such as another Afterbeat process, or choose another with %s",
				what, address, syscall.EADDRINUSE, setting.Ways()))
		case err != nil:
			errs = append(errs, fmt.Errorf("cannot serve %s: %w; choose another address with %s", what, err, setting.Ways()))
		default:
			s.release(func() { _ = listener.Close() }) // closed already, unless the start failed
		}
		return listener
	}
	settings := s.options.Settings
	var s3, node net.Listener
	if s.has(config.RoleNode) {
		node = bind("the node's blobs", settings.NodeListen, config.SettingNodeListen)
	}
	if s.has(config.RoleGateway) {
		s3 = bind("S3", settings.Listen, config.SettingListen)
	}
	admin := bind("the admin listener", settings.AdminListen, config.SettingAdminListen)
	if s.options.Role == config.RoleAll && len(settings.KafkaBrokers) == 0 {
		s.ports.kafka = bind("the embedded Kafka broker", settings.KafkaListen, config.SettingKafkaListen)
	}
	if len(errs) > 0 {
		return errors.Join(errs...)
	}
	s.Addresses.Admin, s.ports.admin = admin.Addr().String(), newEndpoint(admin, 2*adminSlots, adminTimeout)
	s.ports.slots.admin, s.ports.slots.open = s.newSlots("admin", adminSlots), s.newSlots("open", adminSlots)
	if s3 != nil {
		s.Addresses.S3, s.ports.s3 = s3.Addr().String(), newEndpoint(s3, (1+serviceShare)*most, 0)
		s.ports.slots.s3, s.ports.slots.backbeat = s.newSlots("s3", most), s.newSlots("backbeat", serviceShare*most)
	}
	if node != nil {
		s.ports.node, s.ports.slots.node = newEndpoint(node, serviceShare*most, 0), s.newSlots("node", serviceShare*most)
	}
	return s.secure()
}

// secure puts TLS on the listeners, if there is a certificate.
func (s *Server) secure() error {
	files := s.options.Settings.TLS
	if files.Cert == "" {
		return nil
	}
	pair, err := certs.OpenPair(files.Cert, files.Key, s.options.Log)
	if err != nil {
		return err
	}
	announced := &s.Addresses.TLS
	for _, e := range []*endpoint{s.ports.s3, s.ports.node, s.ports.admin} {
		if e == nil {
			continue
		}
		e.listener = tls.NewListener(e.listener, pair.ServerConfig())
		hosts := []string{datadir.LocalHost(e.listener.Addr().String())}
		if net.ParseIP(hosts[0]).IsLoopback() {
			hosts = append(hosts, "localhost")
		}
		if name := pair.NameFor(hosts...); name != hosts[0] {
			announced.Name = cmp.Or(announced.Name, name)
		}
	}
	if announced.Cert, err = filepath.Abs(files.Cert); err == nil && files.CA != "" {
		announced.CA, err = filepath.Abs(files.CA)
	}
	return err
}
