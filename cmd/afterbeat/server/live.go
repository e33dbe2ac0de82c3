package server

import (
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/stats"
	"github.com/afterbeat/afterbeat/routes/admin"
)

// openLive gives the gateway and the processor their live figures and signals.
func (s *Server) openLive() error {
	settings := s.options.Settings
	if settings.RedisURL.IsZero() || s.options.Role == config.RolePopulator {
		s.live = stats.NewMemory()
		return nil
	}
	shared, err := stats.NewRedis(settings.RedisURL.Reveal(), settings.KafkaTopicPrefix, s.log("redis"))
	if err != nil {
		return config.SettingRedisURL.Refuse("%v", err)
	}
	s.live, s.ledger = shared, shared
	s.onClose(shared.Close)
	s.keep(shared.Run)
	s.checks = append(s.checks, admin.Check{Name: "redis", Optional: true, Ready: shared.Ping})
	return nil
}
