package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

const (
	prefix        = "AFTERBEAT"
	defaultListen = "127.0.0.1:8000"
)

// Setting names a variable, less its prefix, and the flag of the same name.
type Setting string

// The settings.
const (
	SettingConfig           Setting = "CONFIG"
	SettingDataDir          Setting = "DATA_DIR"
	SettingListen           Setting = "LISTEN"
	SettingAdminListen      Setting = "ADMIN_LISTEN"
	SettingAccessKey        Setting = "ACCESS_KEY"
	SettingSecretKey        Setting = "SECRET_KEY"
	SettingAdminToken       Setting = "ADMIN_TOKEN"
	SettingServiceAccessKey Setting = "SERVICE_ACCESS_KEY"
	SettingServiceSecretKey Setting = "SERVICE_SECRET_KEY"
	SettingKafkaBrokers     Setting = "KAFKA_BROKERS"
	SettingKafkaListen      Setting = "KAFKA_LISTEN"
	SettingKafkaTopicPrefix Setting = "KAFKA_TOPIC_PREFIX"
	SettingGatewayURL       Setting = "GATEWAY_URL"
	SettingAdminURL         Setting = "ADMIN_URL"
	SettingDomains          Setting = "DOMAINS"
	SettingLogLevel         Setting = "LOG_LEVEL"
	SettingConcurrency      Setting = "CONCURRENCY"
	SettingAttempts         Setting = "ATTEMPTS"
	SettingCollectDelay     Setting = "COLLECT_DELAY"
	SettingUploadExpiry     Setting = "UPLOAD_EXPIRY"
	SettingIdleTimeout      Setting = "IDLE_TIMEOUT"
	SettingMaxConnections   Setting = "MAX_CONNECTIONS"
	SettingRecheckDelay     Setting = "RECHECK_DELAY"

	SettingDatabaseURL            Setting = "DATABASE_URL"
	SettingRedisURL               Setting = "REDIS_URL"
	SettingTLSCert                Setting = "TLS_CERT"
	SettingTLSKey                 Setting = "TLS_KEY"
	SettingTLSCA                  Setting = "TLS_CA"
	SettingKafkaPartitions        Setting = "KAFKA_PARTITIONS"
	SettingKafkaReplicationFactor Setting = "KAFKA_REPLICATION_FACTOR"
	SettingKafkaTLS               Setting = "KAFKA_TLS"
	SettingKafkaTLSCA             Setting = "KAFKA_TLS_CA"
	SettingKafkaTLSCert           Setting = "KAFKA_TLS_CERT"
	SettingKafkaTLSKey            Setting = "KAFKA_TLS_KEY"
	SettingKafkaSASLMechanism     Setting = "KAFKA_SASL_MECHANISM"
	SettingKafkaSASLUsername      Setting = "KAFKA_SASL_USERNAME"
	SettingKafkaSASLPassword      Setting = "KAFKA_SASL_PASSWORD"

	SettingZone            Setting = "ZONE"
	SettingNodeName        Setting = "NODE_NAME"
	SettingNodeListen      Setting = "NODE_LISTEN"
	SettingNodeURL         Setting = "NODE_URL"
	SettingGossipKey       Setting = "GOSSIP_KEY"
	SettingGossipListen    Setting = "GOSSIP_LISTEN"
	SettingGossipAdvertise Setting = "GOSSIP_ADVERTISE"
	SettingGossipJoin      Setting = "GOSSIP_JOIN"
)

// Ways says how the setting is given, for use in a message.
func (s Setting) Ways() string { return s.flag() + " or " + s.variable() }

// Refuse returns an *Error that blames the setting.
func (s Setting) Refuse(format string, args ...any) error {
	return &Error{Problems: []Problem{{Source: s.variable(), Message: fmt.Sprintf(format, args...)}}}
}

func (s Setting) variable() string { return prefix + "_" + string(s) }
func (s Setting) flagName() string { return strings.ReplaceAll(strings.ToLower(string(s)), "_", "-") }
func (s Setting) flag() string     { return "--" + s.flagName() }

// definition is all that is known of one setting.
type definition struct {
	name     Setting
	variable string // its text in the environment
	fallback string
	// set parses and stores. Its error follows the words "the value", and never repeats the text.
	set  func(text string) error
	kind string // the flag's placeholder in help
	help string
}

const (
	kindList = "list"
	// kindSwitch is the name by which pflag knows a flag that needs no value.
	kindSwitch = "bool"
)

// read drops the quotes that an env file leaves around a value. A secret or a path may have its own.
func (d definition) read(text string) error {
	switch d.kind {
	case "secret", "key", "file", "folder":
		if usertext.Quoted(text) {
			return errQuoted
		}
	case kindList:
		if items := strings.Split(text, ","); !usertext.Quoted(usertext.Trim(items[0])) {
			text = usertext.Bare(text)
		}
	default:
		text = usertext.Bare(text)
	}
	return d.set(text)
}

func definitions(env *environment, s *Settings) []definition {
	user, service := &s.Credentials.User, &s.Credentials.Service
	return []definition{
		{SettingConfig, env.Config, "", into(&s.Config, parsePath),
			"file", "config file, YAML or JSON; unset means " + DefaultFile + " if present"},
		{SettingDataDir, env.DataDir, "./afterbeat-data", into(&s.DataDir, parsePath),
			"folder", "where data, metadata and credentials are kept"},
		{SettingListen, env.Listen, defaultListen, into(&s.Listen, parseListen),
			"address", "address of the S3 and backbeat routes"},
		{SettingAdminListen, env.AdminListen, "127.0.0.1:8900", into(&s.AdminListen, parseListen),
			"address", "address of the probes and metrics, and of a gateway's admin API"},
		{SettingAccessKey, env.AccessKey, "", into(&user.AccessKey, parseAccessKey),
			"key", "access key of S3 clients; unset means the data folder's"},
		{SettingSecretKey, env.SecretKey, "", into(&user.SecretKey, parseSecretKey),
			"secret", "secret key of S3 clients"},
		{SettingAdminToken, env.AdminToken, "", into(&s.Credentials.AdminToken, parseToken),
			"secret", "token of the admin API; unset means the data folder's"},
		{SettingServiceAccessKey, env.ServiceAccessKey, "", into(&service.AccessKey, parseAccessKey),
			"key", "access key of the backbeat routes; unset on a gateway means the data folder's"},
		{SettingServiceSecretKey, env.ServiceSecretKey, "", into(&service.SecretKey, parseSecretKey),
			"secret", "secret key of the backbeat routes"},
		{SettingDatabaseURL, env.DatabaseURL, "", into(&s.DatabaseURL, secretURL("postgres://USER:PASSWORD@HOST:PORT/DATABASE", "postgres", "postgresql")),
			"url", "PostgreSQL that holds the metadata; unset under up means the data folder"},
		{SettingRedisURL, env.RedisURL, "", into(&s.RedisURL, secretURL("redis://:PASSWORD@HOST:PORT/NUMBER, or rediss:// for TLS", "redis", "rediss", "unix")),
			"url", "Redis that holds the live figures; unset means in memory"},
		{SettingTLSCert, env.TLSCert, "", into(&s.TLS.Cert, pemPath),
			"file", "certificate chain that makes the listeners serve HTTPS"},
		{SettingTLSKey, env.TLSKey, "", into(&s.TLS.Key, pemPath),
			"file", "key of that certificate"},
		{SettingTLSCA, env.TLSCa, "", into(&s.TLS.CA, pemPath),
			"file", "authority of the gateways' and nodes' certificates; unset means the system's"},
		{SettingKafkaBrokers, env.KafkaBrokers, "", into(&s.KafkaBrokers, listOf(parseBroker)),
			kindList, "Kafka brokers as HOST:PORT; unset under up means the embedded broker"},
		{SettingKafkaListen, env.KafkaListen, "127.0.0.1:9092", into(&s.KafkaListen, parseLoopbackListen),
			"address", "loopback address of the embedded broker"},
		{SettingKafkaTopicPrefix, env.KafkaTopicPrefix, "backbeat-", into(&s.KafkaTopicPrefix, parseTopicPrefix),
			"text", "start of the name of each topic, consumer group and Redis key"},
		{SettingKafkaPartitions, env.KafkaPartitions, "", into(&s.KafkaPartitions, countUpTo(1000)),
			"number", "partitions of a new topic; unset means 12, or 4 on the embedded broker"},
		{SettingKafkaReplicationFactor, env.KafkaReplicationFactor, "", into(&s.KafkaReplicationFactor, countUpTo(100)),
			"number", "replication factor of a new topic; unset means the brokers' default"},
		{SettingKafkaTLS, env.KafkaTLS, "", into(&s.KafkaTLS, parseBool),
			kindSwitch, "reach the brokers over TLS"},
		{SettingKafkaTLSCA, env.KafkaTLSCa, "", into(&s.KafkaTLSFiles.CA, pemPath),
			"file", "authority of the brokers' certificates; unset means the system's"},
		{SettingKafkaTLSCert, env.KafkaTLSCert, "", into(&s.KafkaTLSFiles.Cert, pemPath),
			"file", "client certificate to show the brokers"},
		{SettingKafkaTLSKey, env.KafkaTLSKey, "", into(&s.KafkaTLSFiles.Key, pemPath),
			"file", "key of that client certificate"},
		{SettingKafkaSASLMechanism, env.KafkaSASLMechanism, "", into(&s.KafkaSASL.Mechanism, parseMechanism),
			"name", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512"},
		{SettingKafkaSASLUsername, env.KafkaSASLUsername, "", into(&s.KafkaSASL.Username, parseUsername),
			"name", "user name at the brokers"},
		{SettingKafkaSASLPassword, env.KafkaSASLPassword, "", into(&s.KafkaSASL.Password, parseSecretKey),
			"secret", "password at the brokers"},
		{SettingGatewayURL, env.GatewayURL, "", into(&s.GatewayURLs, listOf(parseBaseURL)),
			kindList, "gateways that the processor calls; unset means " + defaultGatewayURL + ", or under up its own"},
		{SettingAdminURL, env.AdminURL, "", into(&s.AdminURL, parseBaseURL),
			"url", "admin API to call; unset means the server on the data folder"},
		{SettingDomains, env.Domains, "localhost", into(&s.Domains, listOf(parseDomain)),
			kindList, "host suffixes for virtual-host addressing"},
		{SettingLogLevel, env.LogLevel, "info", into(&s.LogLevel, parseLogLevel),
			"level", "trace, debug, info, warn or error"},
		{SettingConcurrency, env.Concurrency, "", into(&s.Concurrency, countUpTo(10000)),
			"number", "most tasks at once for each site; unset means 64, and up to 256 for a distant one"},
		{SettingAttempts, env.Attempts, "3", into(&s.Attempts, countUpTo(1000)),
			"number", "refusals by a site before a replica is FAILED"},
		{SettingCollectDelay, env.CollectDelay, "10m", into(&s.CollectDelay, parseDelay),
			"duration", "how long bytes stay once nothing refers to them"},
		{SettingUploadExpiry, env.UploadExpiry, "7d", into(&s.UploadExpiry, parseDelay),
			"duration", "how long a multipart upload may be idle before it is aborted"},
		{SettingIdleTimeout, env.IdleTimeout, "30s", into(&s.IdleTimeout, parseDelay),
			"duration", "how long a request to a site or from a client may make no progress"},
		{SettingMaxConnections, env.MaxConnections, "", into(&s.MaxConnections, countUpTo(100000)),
			"number", "most S3 connections that are served at once; unset means 2048, or what ulimit -n allows"},
		{SettingRecheckDelay, env.RecheckDelay, "5m", into(&s.RecheckDelay, parseDelay),
			"duration", "when a site is checked again after a request with an unknown outcome"},
		{SettingZone, env.Zone, "", into(&s.Zone, parseZone),
			"name", "rack, room or region that this process is in"},
		{SettingNodeName, env.NodeName, "", into(&s.NodeName, parseNodeName),
			"name", "the node on this machine, which is also its location's name"},
		{SettingNodeListen, env.NodeListen, "127.0.0.1:8100", into(&s.NodeListen, parseListen),
			"address", "address at which a node serves its blobs"},
		{SettingNodeURL, env.NodeURL, "", into(&s.NodeURL, parseBaseURL),
			"url", "how others reach that address; unset means as it is bound"},
		{SettingGossipKey, env.GossipKey, "", into(&s.Gossip.Key, parseGossipKey),
			"secret", "key that nodes and gateways gossip with; unset on a gateway means no nodes"},
		{SettingGossipListen, env.GossipListen, "", into(&s.Gossip.Listen, parseGossipListen),
			"address", "IP:PORT to gossip on; unset means " + defaultNodeGossip + ", or on a gateway a free port there"},
		{SettingGossipAdvertise, env.GossipAdvertise, "", into(&s.Gossip.Advertise, parseGossipAdvertise),
			"address", "how others reach that address; unset means as it is bound"},
		{SettingGossipJoin, env.GossipJoin, "", into(&s.Gossip.Join, listOf(parseSeed)),
			kindList, "gossip addresses of some nodes, as HOST:PORT"},
	}
}

func into[T any](field *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*field, err = parse(text)
		return err
	}
}

func listOf(parse func(string) (string, error)) func(string) ([]string, error) {
	return func(text string) ([]string, error) {
		var items []string
		for item := range strings.SplitSeq(text, ",") {
			if item = usertext.Bare(item); item == "" {
				continue
			}
			parsed, err := parse(item)
			if err != nil {
				return nil, err
			}
			items = append(items, parsed)
		}
		if len(items) == 0 {
			return nil, errors.New("has only commas; list at least one item, or unset it")
		}
		return items, nil
	}
}

func countUpTo(limit int) func(string) (int, error) {
	return func(text string) (int, error) {
		count, ok := wholeNumber(text)
		if !ok || count < 1 || count > limit {
			return 0, fmt.Errorf("must be a whole number from 1 to %d", limit)
		}
		return count, nil
	}
}

func parsePath(text string) (string, error) {
	// Shells leave the tilde in --data-dir=~/x, and a folder named "~" is dangerous to remove.
	if text == "~" || strings.HasPrefix(text, "~/") {
		return "", errors.New("starts with a ~ that the shell did not expand; write the full path")
	}
	return text, nil
}

func parseDelay(text string) (time.Duration, error) {
	delay, err := ParseDuration(text)
	if err == nil && delay == 0 {
		return 0, errors.New("must be above zero, such as 1s")
	}
	return delay, err
}

func parseLogLevel(text string) (zerolog.Level, error) {
	for level := zerolog.TraceLevel; level <= zerolog.ErrorLevel; level++ {
		if strings.EqualFold(text, level.String()) {
			return level, nil
		}
	}
	return 0, errors.New("must be trace, debug, info, warn or error")
}

// Kafka allows 249 characters in a topic's name, which leaves room for what follows the prefix.
var topicPrefix = regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`)

func parseTopicPrefix(text string) (string, error) {
	if !topicPrefix.MatchString(text) {
		return "", errors.New("cannot start a Kafka topic's name; use up to 128 letters, digits, dots, hyphens and underscores")
	}
	return text, nil
}
