package server

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
)

const topicsRetry = time.Second

// cluster is the Kafka that the populator and the processor share.
type cluster struct {
	*queue.Client
	// prepared is closed once the topics exist. Until then missing says why they do not.
	prepared chan struct{}
	missing  atomic.Pointer[error]
}

// openKafka starts the embedded broker in place of reserved, or uses the outside brokers if that is
// nil. Those need not be up: writes wait in the change log.
func (s *Server) openKafka(ctx context.Context, reserved net.Listener) (*cluster, error) {
	settings, log := s.options.Settings, s.log("kafka")
	brokers := settings.KafkaBrokers
	if reserved != nil {
		if err := reserved.Close(); err != nil {
			return nil, err
		}
		embedded, err := broker.Start(s.Dir.BrokerPath(), settings.KafkaListen, log)
		if err != nil {
			return nil, err
		}
		s.onClose(embedded.Close)
		s.Addresses.Kafka, brokers = embedded.Addr(), []string{embedded.Addr()}
	}
	c := &cluster{
		Client:   queue.New(queue.Options{Brokers: brokers, Prefix: settings.KafkaTopicPrefix, Log: log}),
		prepared: make(chan struct{}),
	}
	s.release(c.Close)
	if reserved != nil {
		return c, c.prepare(ctx)
	}
	c.missing.Store(new(errors.New("the topics are being prepared")))
	s.run(func(ctx context.Context) error {
		c.preparePatiently(ctx, log)
		return nil
	})
	return c, nil
}

func (c *cluster) prepare(ctx context.Context) error {
	if err := c.EnsureTopics(ctx); err != nil {
		c.missing.Store(&err)
		return err
	}
	c.missing.Store(nil)
	close(c.prepared)
	return nil
}

func (c *cluster) preparePatiently(ctx context.Context, log zerolog.Logger) {
	for failed := false; ; failed = true {
		switch err := c.prepare(ctx); {
		case err == nil && failed:
			log.Info().Msg("Kafka answers, and the topics are ready")
			return
		case err == nil:
			return
		case !failed && ctx.Err() == nil:
			log.Warn().Err(err).Msg("cannot use Kafka: trying until it works; writes are served, and replicate then")
		}
		select {
		case <-time.After(topicsRetry):
		case <-ctx.Done():
			return
		}
	}
}

func (c *cluster) ready() error {
	if err := c.missing.Load(); err != nil {
		return *err
	}
	return nil
}
