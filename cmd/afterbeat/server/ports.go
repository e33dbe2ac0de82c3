package server

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/afterbeat/afterbeat/internal/config"
)

// ports are the bound listeners. kafka only keeps the port for the embedded broker, and is nil
// with outside brokers.
type ports struct{ s3, admin, kafka net.Listener }

// bindPorts tries every port, so that one refusal names all that must change.
func (s *Server) bindPorts() (ports, error) {
	var errs []error
	bind := func(what, address string, setting config.Setting) net.Listener {
		listener, err := net.Listen("tcp", address)
		switch {
		case errors.Is(err, syscall.EADDRINUSE):
			errs = append(errs, fmt.Errorf("cannot serve %s on %s: %w; stop what has that port, or choose another with %s",
				what, address, syscall.EADDRINUSE, setting.Ways()))
		case err != nil:
			errs = append(errs, fmt.Errorf("cannot serve %s: %w; choose another address with %s", what, err, setting.Ways()))
		default:
			s.release(func() { _ = listener.Close() }) // closed already, unless the start failed
		}
		return listener
	}
	settings := s.options.Settings
	bound := ports{
		s3:    bind("S3", settings.Listen, config.SettingListen),
		admin: bind("the admin API", settings.AdminListen, config.SettingAdminListen),
	}
	if len(settings.KafkaBrokers) == 0 {
		bound.kafka = bind("the embedded Kafka broker", settings.KafkaListen, config.SettingKafkaListen)
	}
	if len(errs) > 0 {
		return ports{}, errors.Join(errs...)
	}
	s.Addresses.S3, s.Addresses.Admin = bound.s3.Addr().String(), bound.admin.Addr().String()
	return bound, nil
}
