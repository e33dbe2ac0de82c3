// Package cluster owns Afterbeat's roles as separate processes on loopback, over the services that
// test/services starts. The integration tests, the benchmark and "make cluster" share it.
package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/test/harness"
)

// Options describes a cluster.
type Options struct {
	Binary string
	// Parent is where the cluster's own folder is made.
	Parent string
	// DatabaseURL names an empty database. RedisURL may be empty.
	DatabaseURL, KafkaBrokers, RedisURL string
	// Config is the text of the gateways' config file, and Secrets are its variables, as NAME=VALUE.
	// No other role gets either.
	Config  string
	Secrets []string
	// Settings are further variables for every role, as NAME=VALUE.
	Settings                         []string
	Gateways, Populators, Processors int
}

// Cluster is a set of roles that share a database and topics.
type Cluster struct {
	Dir         string
	Credentials harness.Credentials
	// TopicPrefix is this cluster's alone.
	TopicPrefix                      string
	Gateways, Populators, Processors []*Member

	options Options
	ports   []*harness.Port
}

// New lays a cluster out and starts nothing. The caller must Close it.
func New(options Options) (*Cluster, error) {
	dir, err := os.MkdirTemp(options.Parent, "afterbeat-cluster-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir, TopicPrefix: newName() + "-", options: options, Credentials: harness.Credentials{
		AccessKey: "client", SecretKey: rand.Text(), ServiceAccessKey: "service", ServiceSecretKey: rand.Text(), AdminToken: rand.Text(),
	}}
	// Gateways come first, as the processors are told their addresses.
	for _, group := range []struct {
		members *[]*Member
		count   int
		add     func(name string) (*Member, error)
	}{
		{&c.Gateways, options.Gateways, c.newGateway},
		{&c.Populators, options.Populators, c.newPopulator},
		{&c.Processors, options.Processors, c.newProcessor},
	} {
		for i := range group.count {
			member, err := group.add(fmt.Sprint(i + 1))
			if err != nil {
				return nil, errors.Join(err, c.Close())
			}
			*group.members = append(*group.members, member)
		}
	}
	return c, nil
}

func newName() string { return "c" + strings.ToLower(rand.Text()[:8]) }

func (c *Cluster) newGateway(number string) (*Member, error) {
	address, err := c.reserve()
	if err != nil {
		return nil, err
	}
	member, err := c.newMember("gateway", number, slices.Concat(c.options.Secrets, c.serviceKey(), []string{
		"AFTERBEAT_LISTEN=" + address,
		"AFTERBEAT_DATABASE_URL=" + c.options.DatabaseURL,
		"AFTERBEAT_REDIS_URL=" + c.options.RedisURL,
		"AFTERBEAT_ACCESS_KEY=" + c.Credentials.AccessKey,
		"AFTERBEAT_SECRET_KEY=" + c.Credentials.SecretKey,
		"AFTERBEAT_ADMIN_TOKEN=" + c.Credentials.AdminToken,
	})...)
	if err != nil {
		return nil, err
	}
	member.S3 = harness.Endpoint{URL: "http://" + address, AccessKey: c.Credentials.AccessKey, SecretKey: c.Credentials.SecretKey}
	return member, os.WriteFile(filepath.Join(member.Dir, "afterbeat.yaml"), []byte(c.options.Config), 0o600)
}

func (c *Cluster) newPopulator(number string) (*Member, error) {
	return c.newMember("populator", number, "AFTERBEAT_DATABASE_URL="+c.options.DatabaseURL, "AFTERBEAT_KAFKA_BROKERS="+c.options.KafkaBrokers)
}

func (c *Cluster) newProcessor(number string) (*Member, error) {
	var gateways []string
	for _, gateway := range c.Gateways {
		gateways = append(gateways, gateway.S3.URL)
	}
	return c.newMember("processor", number, append(c.serviceKey(),
		"AFTERBEAT_GATEWAY_URL="+strings.Join(gateways, ","),
		"AFTERBEAT_KAFKA_BROKERS="+c.options.KafkaBrokers,
		"AFTERBEAT_REDIS_URL="+c.options.RedisURL,
	)...)
}

func (c *Cluster) serviceKey() []string {
	return []string{"AFTERBEAT_SERVICE_ACCESS_KEY=" + c.Credentials.ServiceAccessKey, "AFTERBEAT_SERVICE_SECRET_KEY=" + c.Credentials.ServiceSecretKey}
}

// newMember gives a role a folder of its own, and nothing of the caller's environment.
func (c *Cluster) newMember(role, number string, settings ...string) (*Member, error) {
	admin, err := c.reserve()
	if err != nil {
		return nil, err
	}
	name := role + "-" + number
	dir := filepath.Join(c.Dir, name)
	command := harness.Command{Dir: dir, Args: []string{c.options.Binary, role}, Env: slices.Concat(settings, []string{
		"HOME=" + dir, "AWS_EC2_METADATA_DISABLED=true", "AFTERBEAT_ADMIN_LISTEN=" + admin, "AFTERBEAT_KAFKA_TOPIC_PREFIX=" + c.TopicPrefix,
	}, c.options.Settings)}
	return &Member{Daemon: harness.Daemon{Command: command, Name: name, LogPath: dir + ".log"}, AdminURL: "http://" + admin}, os.Mkdir(dir, 0o700)
}

func (c *Cluster) reserve() (string, error) {
	port, err := harness.ReservePort()
	if err != nil {
		return "", err
	}
	c.ports = append(c.ports, port)
	return port.Address(), nil
}

// Members returns the gateways, populators and processors, in that order.
func (c *Cluster) Members() []*Member { return slices.Concat(c.Gateways, c.Populators, c.Processors) }

// Start starts the members that are not running, in a random order, and waits until all are ready.
func (c *Cluster) Start(ctx context.Context) error {
	members := c.Members()
	mathrand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	for _, member := range members {
		if member.Running() {
			continue
		}
		if err := member.Launch(); err != nil {
			return err
		}
		// Each is serving before the next exists, or the order would mean little.
		if err := member.Await(ctx, member.alive); err != nil {
			return err
		}
	}
	for _, member := range members {
		if err := member.Await(ctx, member.Ready); err != nil {
			return err
		}
	}
	return nil
}

// Close stops the members and removes the folder. It fails if one does not stop cleanly.
func (c *Cluster) Close() (err error) {
	// Processors go first, since they need the gateways to finish their tasks.
	for _, member := range slices.Backward(c.Members()) {
		if member.Running() {
			err = errors.Join(err, member.Stop())
		}
	}
	for _, port := range c.ports {
		err = errors.Join(err, port.Release())
	}
	return errors.Join(err, os.RemoveAll(c.Dir))
}
