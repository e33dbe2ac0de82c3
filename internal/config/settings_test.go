package config

import (
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/certs/certstest"
)

// settingsFrom loads settings from words that are each NAME=value or --flag=value.
func settingsFrom(t *testing.T, words ...string) (Settings, error) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, prefix) {
			t.Setenv(name, "")
			require.NoError(t, os.Unsetenv(name))
		}
	}
	var args []string
	for _, word := range words {
		if name, value, _ := strings.Cut(word, "="); strings.HasPrefix(name, "--") {
			args = append(args, word)
		} else {
			t.Setenv(name, value)
		}
	}
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags, append(ServerSettings(), SettingAdminURL, SettingNodeListen, SettingNodeURL)...)
	require.NoError(t, flags.Parse(args))
	return LoadSettings(flags)
}

func TestUnprefixedAndEmptyVariablesLeaveTheDefaults(t *testing.T) {
	var unprefixed, empty []string
	for _, name := range append(ServerSettings(), SettingAdminURL) {
		unprefixed, empty = append(unprefixed, string(name)+"=x"), append(empty, name.variable()+"=")
	}
	for _, words := range [][]string{nil, unprefixed, empty, {"--data-dir="}} {
		settings, err := settingsFrom(t, words...)
		require.NoError(t, err)
		require.Equal(t, Settings{
			DataDir: "./afterbeat-data", Listen: "127.0.0.1:8000", AdminListen: "127.0.0.1:8900",
			KafkaListen: "127.0.0.1:9092", KafkaTopicPrefix: "backbeat-", Domains: []string{"localhost"},
			LogLevel: zerolog.InfoLevel, Attempts: 3, CollectDelay: 10 * time.Minute,
			UploadExpiry: 168 * time.Hour, IdleTimeout: 30 * time.Second, RecheckDelay: 5 * time.Minute, NodeListen: "127.0.0.1:8100",
		}, settings)
	}
}

func TestEverySettingIsReadFromItsVariableAndItsFlagWins(t *testing.T) {
	var variables, flags, badVariables []string
	own, kafka := certstest.New(t, "own"), certstest.New(t, "kafka")
	for name, value := range map[Setting]string{
		"CONFIG": "c.json", "DATA_DIR": "/data", "LISTEN": ":0", "ADMIN_LISTEN": "[::1]:1",
		"ACCESS_KEY": "a", "SECRET_KEY": "b\r\n", "ADMIN_TOKEN": "c", "SERVICE_ACCESS_KEY": "d", "SERVICE_SECRET_KEY": "e",
		"KAFKA_BROKERS": "k1:1, k2:2,", "KAFKA_LISTEN": "localhost:0", "KAFKA_TOPIC_PREFIX": "p.",
		"GATEWAY_URL": "http://g:1/,https://h", "ADMIN_URL": "https://A", "DOMAINS": ".S3.example.,b", "LOG_LEVEL": "WARN",
		"CONCURRENCY": "010", "ATTEMPTS": "5",
		"COLLECT_DELAY": "1s", "UPLOAD_EXPIRY": "1d1h", "IDLE_TIMEOUT": "2s", "RECHECK_DELAY": "3s",
		"DATABASE_URL": "postgresql://p/d", "REDIS_URL": "rediss://r", "TLS_CERT": own.Cert, "TLS_KEY": own.Key, "TLS_CA": own.CA,
		"KAFKA_PARTITIONS": "6", "KAFKA_REPLICATION_FACTOR": "3",
		"KAFKA_TLS": "Yes", "KAFKA_TLS_CERT": kafka.Cert, "KAFKA_TLS_KEY": kafka.Key, "KAFKA_TLS_CA": kafka.CA,
		"KAFKA_SASL_MECHANISM": "scram-sha-512", "KAFKA_SASL_USERNAME": "u", "KAFKA_SASL_PASSWORD": "p w",
		"ZONE": "rack-1", "NODE_NAME": "n1", "NODE_LISTEN": ":2", "NODE_URL": "https://n1:2",
		"GOSSIP_KEY": "0123456789abcdef", "GOSSIP_LISTEN": "0.0.0.0:3", "GOSSIP_ADVERTISE": "127.0.0.2:3", "GOSSIP_JOIN": "n2:3,n3:3",
	} {
		variables = append(variables, "AFTERBEAT_"+string(name)+"="+value)
		badVariables = append(badVariables, "AFTERBEAT_"+string(name)+"=not good")
		flags = append(flags, name.flag()+"="+value)
	}
	for _, words := range [][]string{variables, slices.Concat(badVariables, flags)} {
		settings, err := settingsFrom(t, words...)
		require.NoError(t, err)
		require.Equal(t, Settings{
			Config: "c.json", DataDir: "/data", Listen: ":0", AdminListen: "[::1]:1",
			Credentials: Credentials{
				User: KeyPair{NewSecret("a"), NewSecret("b")}, AdminToken: NewSecret("c"), Service: KeyPair{NewSecret("d"), NewSecret("e")},
			},
			KafkaBrokers: []string{"k1:1", "k2:2"}, KafkaListen: "localhost:0", KafkaTopicPrefix: "p.",
			GatewayURLs: []string{"http://g:1", "https://h"}, AdminURL: "https://a", Domains: []string{"s3.example", "b"},
			LogLevel: zerolog.WarnLevel, Concurrency: 10, Attempts: 5,
			CollectDelay: time.Second, UploadExpiry: 25 * time.Hour, IdleTimeout: 2 * time.Second, RecheckDelay: 3 * time.Second,
			DatabaseURL: NewSecret("postgresql://p/d"), RedisURL: NewSecret("rediss://r"), TLS: TLSFiles(own),
			KafkaPartitions: 6, KafkaReplicationFactor: 3, KafkaTLS: true, KafkaTLSFiles: TLSFiles(kafka),
			KafkaSASL: KafkaSASL{Mechanism: "SCRAM-SHA-512", Username: "u", Password: NewSecret("p w")},
			Zone:      "rack-1", NodeName: "n1", NodeListen: ":2", NodeURL: "https://n1:2",
			Gossip: Gossip{
				Key: NewSecret("0123456789abcdef"), Join: []string{"n2:3", "n3:3"},
				Listen: netip.MustParseAddrPort("0.0.0.0:3"), Advertise: netip.MustParseAddrPort("127.0.0.2:3"),
			},
		}, settings)
	}
}

func TestRepeatedListFlagAddsUp(t *testing.T) {
	settings, err := settingsFrom(t, "--domains=a", "--domains=b,c")
	require.NoError(t, err)
	require.Equal(t, []string{"a", "b", "c"}, settings.Domains)
}

func TestBadSettingIsRefusedUnderTheNameItWasGiven(t *testing.T) {
	for word, cause := range map[string]string{
		"AFTERBEAT_LISTEN=8000":                                        "HOST:PORT",
		"--admin-listen=127.0.0.1:99999":                               "HOST:PORT",
		"AFTERBEAT_KAFKA_LISTEN=:9092":                                 "loopback",
		"AFTERBEAT_KAFKA_BROKERS=PLAINTEXT://k:9092":                   "no scheme",
		"AFTERBEAT_KAFKA_BROKERS=,":                                    "only commas",
		"AFTERBEAT_KAFKA_TOPIC_PREFIX=a/b":                             "topic",
		"AFTERBEAT_GATEWAY_URL=localhost:8000":                         "http://",
		"--admin-url=http://me:" + hidden + "@host":                    "credentials",
		"AFTERBEAT_DOMAINS=localhost:8000":                             "no scheme, port",
		"AFTERBEAT_LOG_LEVEL=loud":                                     "debug, info",
		"--concurrency=0":                                              "from 1",
		"AFTERBEAT_ATTEMPTS=1.5":                                       "whole number",
		"AFTERBEAT_COLLECT_DELAY=10":                                   "unit",
		"AFTERBEAT_IDLE_TIMEOUT=0s":                                    "above zero",
		"--data-dir=~/data":                                            "full path",
		"--admin-token=" + hidden + " x":                               "HTTP header",
		"AFTERBEAT_SECRET_KEY=" + hidden:                               "set AFTERBEAT_ACCESS_KEY too",
		"--service-access-key=" + hidden:                               "set AFTERBEAT_SERVICE_SECRET_KEY too",
		"AFTERBEAT_DATABASE_URL=postgres://u:p@" + hidden + "@host/db": "%40",
		"AFTERBEAT_REDIS_URL=redis://u:1/" + hidden + "@host":          "%2F",
		"AFTERBEAT_DATABASE_URL=mysql://" + hidden:                     "postgres://",
		"AFTERBEAT_KAFKA_TLS=maybe":                                    "true or false",
		"--kafka-tls":                                                  "outside brokers",
		"--kafka-replication-factor=3":                                 "outside brokers",
		"--tls-cert=cert.pem":                                          "set AFTERBEAT_TLS_KEY too",
		"--tls-ca=absent.pem":                                          "no such file",
		"--tls-ca=settings.go":                                         "no PEM certificate",
		"AFTERBEAT_TLS_CA=-----BEGIN " + hidden:                        "not its contents",
		"AFTERBEAT_REDIS_URL=" + hidden:                                "redis://",
	} {
		_, err := settingsFrom(t, word)
		var invalid *Error
		require.ErrorAs(t, err, &invalid, word)
		require.Len(t, invalid.Problems, 1, word)
		name, _, _ := strings.Cut(word, "=")
		require.Regexp(t, "^"+name+": .*"+cause, err.Error())
		require.NotContains(t, err.Error(), hidden)
	}
}

func TestKafkaSecurityIsNeverHalfOn(t *testing.T) {
	files := certstest.New(t, "kafka")
	_, err := settingsFrom(t, "--kafka-brokers=k:1", "--kafka-tls-ca="+files.CA, "--kafka-sasl-password="+hidden)
	require.ErrorContains(t, err, "--kafka-tls-ca: of no use without TLS")
	require.ErrorContains(t, err, "--kafka-sasl-password: of no use alone; set AFTERBEAT_KAFKA_SASL_MECHANISM too")
	require.NotContains(t, err.Error(), hidden)

	settings, err := settingsFrom(t, "--kafka-brokers=k:1", "--kafka-sasl-mechanism=plain", "--kafka-sasl-username=u", "--kafka-sasl-password=p")
	require.NoError(t, err)
	require.Len(t, settings.Warnings, 1)
	require.Contains(t, settings.Warnings[0].Message, "sends the password as it is")
}

func TestCommandOpensOnlyTheKeyFilesThatItUses(t *testing.T) {
	_, err := settingsFrom(t, "AFTERBEAT_TLS_CERT=absent.pem", "AFTERBEAT_TLS_KEY=absent.key")
	require.ErrorContains(t, err, "AFTERBEAT_TLS_CERT: read the certificate")
	flags := pflag.NewFlagSet("status", pflag.ContinueOnError)
	AddFlags(flags, SettingTLSCA)
	_, err = LoadSettings(flags)
	require.NoError(t, err)
}

func TestEverySettingOfUpButTheEmbeddedBrokerBelongsToARole(t *testing.T) {
	alone := slices.Concat(RoleGateway.Settings(), RolePopulator.Settings(), RoleProcessor.Settings(), []Setting{SettingKafkaListen})
	slices.Sort(alone)
	require.ElementsMatch(t, RoleAll.Settings(), slices.Compact(alone))
}

func TestBadSettingsAreReportedTogether(t *testing.T) {
	_, err := settingsFrom(t, "AFTERBEAT_LISTEN=x", "--attempts=x")
	require.ErrorContains(t, err, "AFTERBEAT_LISTEN: ")
	require.ErrorContains(t, err, "\n--attempts: ")
}

func TestServiceKeyMustDifferFromUserKey(t *testing.T) {
	for _, service := range [][2]string{{"user", "other"}, {"other", hidden}} {
		_, err := settingsFrom(t, "--access-key=user", "--secret-key="+hidden,
			"--service-access-key="+service[0], "--service-secret-key="+service[1])
		require.ErrorContains(t, err, "--service-access-key: the service key must differ")
	}
}

func TestMisspeltVariableIsAWarning(t *testing.T) {
	settings, err := settingsFrom(t, "AFTERBEAT_DATADIR=x", "AFTERBEAT_SERVICE_HOST=x", "AFTERBEAT_PORT=1")
	require.NoError(t, err)
	require.Equal(t, []Problem{{Source: "AFTERBEAT_DATADIR", Message: "not a setting; did you mean AFTERBEAT_DATA_DIR?"}}, settings.Warnings)
}

func TestHelpShowsTheChosenFlagsAndNoSecret(t *testing.T) {
	t.Setenv("AFTERBEAT_ADMIN_TOKEN", hidden)
	flags := pflag.NewFlagSet("status", pflag.ContinueOnError)
	AddFlags(flags, SettingDataDir, SettingAdminToken)
	require.NoError(t, flags.Parse([]string{"--admin-token", hidden}))
	help := flags.FlagUsages()
	require.Regexp(t, `--data-dir folder .*\(default \./afterbeat-data\)`, help)
	require.Contains(t, help, "--admin-token secret")
	require.Equal(t, 1, strings.Count(help, "(default"))
	require.NotContains(t, help, "--listen")
	require.NotContains(t, help, hidden)
}

func TestManualListsEverySettingWithItsDefault(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	for _, d := range definitions(&environment{}, &Settings{}) {
		want := "`" + string(d.name) + "`"
		if d.fallback != "" {
			want += " | `" + d.fallback + "`"
		}
		require.Contains(t, string(manual), want)
	}
}

func TestDefaultSettingsAreThoseOfAnEmptyEnvironmentWhateverItHolds(t *testing.T) {
	want, err := settingsFrom(t)
	require.NoError(t, err)
	t.Setenv("AFTERBEAT_LISTEN", "127.0.0.1:1")
	require.Equal(t, want, DefaultSettings())
}
