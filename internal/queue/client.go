// Package queue owns all talk with Kafka: the topics, publishing, and the consumer group of each
// target. The embedded broker and Apache Kafka are reached through the same code.
package queue

import (
	"cmp"
	"context"
	"crypto/tls"
	"time"

	"github.com/rs/zerolog"
	"github.com/segmentio/kafka-go"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	defaultPrefix     = "backbeat-"
	defaultPartitions = 4
	// brokerDefault leaves a topic's replication factor to the broker.
	brokerDefault = -1

	requestTimeout = 20 * time.Second
	// metadataTTL is the longest that a new partition goes unnoticed.
	metadataTTL = 5 * time.Second
)

// Options configures a Client.
type Options struct {
	// Brokers holds host:port addresses. Any one that answers is enough.
	Brokers []string
	// Prefix begins the name of every topic and group. The default is "backbeat-".
	Prefix string
	// Partitions (default 4) and ReplicationFactor (default: the broker's) apply to new topics only.
	Partitions        int
	ReplicationFactor int
	// TLS (nil for plaintext) and SASL hold for every connection.
	TLS  *tls.Config
	SASL SASL
	Log  zerolog.Logger
}

// Client reaches one Kafka cluster. It is safe for concurrent use.
type Client struct {
	options Options
	topics  []schemas.Topic
	link    link
}

// New returns a Client, which connects when it is first used.
func New(options Options) *Client {
	options.Prefix = cmp.Or(options.Prefix, defaultPrefix)
	options.Partitions = cmp.Or(options.Partitions, defaultPartitions)
	options.ReplicationFactor = cmp.Or(options.ReplicationFactor, brokerDefault)
	return newClient(options, schemas.TopicReplication, schemas.TopicStatus, schemas.TopicFailed)
}

func newClient(options Options, topics ...schemas.Topic) *Client {
	c := &Client{options: options, topics: topics}
	c.link = c.newLink()
	return c
}

// Park is Publish for the topic of parked entries. That is created when it is first needed, so that an installation
// which may not create topics runs without it.
func (c *Client) Park(ctx context.Context, messages []Message) []error {
	parking := newClient(c.options, schemas.TopicParked)
	defer parking.Close()
	return parking.Publish(ctx, messages)
}

// Close releases the connections. Call it once every other call has returned.
func (c *Client) Close() { c.link.reset() }

func (c *Client) topicName(topic schemas.Topic) string { return c.options.Prefix + string(topic) }

func (c *Client) topicNames() (names []string) {
	for _, topic := range c.topics {
		names = append(names, c.topicName(topic))
	}
	return names
}

func (c *Client) groupName(target string) string {
	return c.options.Prefix + "replication-group-" + target
}

// link is a pool of connections with its own cached view of the cluster.
type link struct {
	*kafka.Client
	transport *kafka.Transport
	sasl      SASL
}

func (c *Client) newLink() link {
	transport := &kafka.Transport{ClientID: "afterbeat", MetadataTTL: metadataTTL, MetadataTopics: c.topicNames(), TLS: c.options.TLS}
	if c.options.SASL.Mechanism != "" {
		transport.SASL = login{c.options.SASL}
	}
	client := &kafka.Client{Addr: kafka.TCP(c.options.Brokers...), Timeout: requestTimeout, Transport: transport}
	return link{Client: client, transport: transport, sasl: c.options.SASL}
}

// reset forgets the connections and the view of the cluster, and lets running requests finish.
// kafka-go refreshes neither after an error, and has no other way to ask for it.
func (l link) reset() { l.transport.CloseIdleConnections() }

// afresh repeats a failed call once after a reset, as its first try may only have met a
// connection that a broker's restart had closed.
func afresh[T any](l link, call func() (T, error)) (T, error) {
	if result, err := call(); err == nil {
		return result, nil
	}
	l.reset()
	return call()
}
