package server

import (
	"cmp"
	"context"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
)

const (
	// A site's partitions are the most processors that can share its work.
	embeddedPartitions = 4
	outsidePartitions  = 12
)

// cluster is the Kafka that the populator and the processor share.
type cluster struct {
	*queue.Client
	*dependency
	// prepared is closed once the topics exist.
	prepared chan struct{}
}

// openKafka starts the embedded broker if a port is kept for it. Outside brokers need not be up:
// writes wait in the change log.
func (s *Server) openKafka(ctx context.Context) (*cluster, error) {
	settings, log := s.options.Settings, s.log("kafka")
	options, err := queueOptions(settings, log)
	if err != nil {
		return nil, err
	}
	if s.ports.kafka != nil {
		if err := s.ports.kafka.Close(); err != nil {
			return nil, err
		}
		embedded, err := broker.Start(s.Dir.BrokerPath(), settings.KafkaListen, log)
		if err != nil {
			return nil, err
		}
		s.onClose(embedded.Close)
		s.Addresses.Kafka, options.Brokers = embedded.Addr(), []string{embedded.Addr()}
		options.Partitions = cmp.Or(settings.KafkaPartitions, embeddedPartitions)
	}
	c := &cluster{Client: queue.New(options), dependency: newDependency("Kafka", log), prepared: make(chan struct{})}
	s.release(c.Close)
	if s.ports.kafka != nil {
		return c, c.prepare(ctx)
	}
	s.keep(func(ctx context.Context) {
		_ = c.await(ctx, func(error) bool { return true }, func() error { return c.prepare(ctx) }) // it fails only when ctx ends
	})
	return c, nil
}

func queueOptions(settings config.Settings, log zerolog.Logger) (options queue.Options, err error) {
	sasl, files := settings.KafkaSASL, settings.KafkaTLSFiles
	options = queue.Options{
		Brokers:           settings.KafkaBrokers,
		Prefix:            settings.KafkaTopicPrefix,
		Partitions:        cmp.Or(settings.KafkaPartitions, outsidePartitions),
		ReplicationFactor: settings.KafkaReplicationFactor,
		SASL:              queue.SASL{Mechanism: sasl.Mechanism, Username: sasl.Username, Password: sasl.Password.Reveal()},
		Log:               log,
	}
	if !settings.KafkaTLS {
		return options, nil
	}
	if options.TLS, err = certs.Trusting(files.CA); err != nil || files.Cert == "" {
		return options, err
	}
	pair, err := certs.OpenPair(files.Cert, files.Key, log)
	if err == nil {
		options.TLS.GetClientCertificate = pair.ClientCertificate
	}
	return options, err
}

func (c *cluster) prepare(ctx context.Context) error {
	if err := c.EnsureTopics(ctx); err != nil {
		return err
	}
	c.missing.Store(nil)
	close(c.prepared)
	return nil
}
