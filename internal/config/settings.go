package config

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kelseyhightower/envconfig"
	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// Settings are the checked values of the AFTERBEAT_ variables and their flags, with defaults filled in.
type Settings struct {
	// Config is the path to give to Load. It is empty unless a file was named.
	Config      string
	DataDir     string
	Listen      string
	AdminListen string
	// Credentials holds only what was given. The data folder supplies the rest.
	Credentials Credentials
	// DatabaseURL is unset for the embedded store, and RedisURL for live figures in memory.
	DatabaseURL Secret
	RedisURL    Secret
	// TLS has the listeners' certificate, and what the CLI and the processor trust.
	TLS TLSFiles
	// KafkaBrokers is empty for the embedded broker, which listens on KafkaListen.
	KafkaBrokers     []string
	KafkaListen      string
	KafkaTopicPrefix string
	// KafkaPartitions and KafkaReplicationFactor are 0 unless given.
	KafkaPartitions        int
	KafkaReplicationFactor int
	KafkaTLS               bool
	KafkaTLSFiles          TLSFiles
	KafkaSASL              KafkaSASL
	// GatewayURLs are each scheme://host[:port]. There are none for the gateway in this process.
	GatewayURLs []string
	// AdminURL is scheme://host[:port], or empty to find it in the data folder.
	AdminURL string
	// Domains are lower-case host suffixes for virtual-host addressing, with no dot at either end.
	Domains     []string
	LogLevel    zerolog.Level
	Concurrency int
	Attempts    int
	// MaxConnections is 0 unless given.
	MaxConnections int
	// The durations are all above zero.
	CollectDelay time.Duration
	UploadExpiry time.Duration
	IdleTimeout  time.Duration
	RecheckDelay time.Duration
	// Zone is where this process runs, and NodeName the node on its machine. Either may be empty.
	Zone, NodeName string
	NodeListen     string
	// NodeURL is scheme://host[:port], or empty for the address that the node has bound.
	NodeURL string
	Gossip  Gossip

	// Warnings are for the caller to show. Variables that look like misspelt settings are among them,
	// and not errors, since Kubernetes and ${VAR} in a config file also use names with the prefix.
	Warnings []Problem
}

// environment is the text of each variable. Names come from split_words, because an envconfig tag
// would also match the name without the prefix. Parsing comes later, so that a flag can override a
// bad variable and all problems are reported together.
type environment struct {
	Config           string `split_words:"true"`
	DataDir          string `split_words:"true"`
	Listen           string `split_words:"true"`
	AdminListen      string `split_words:"true"`
	AccessKey        string `split_words:"true"`
	SecretKey        string `split_words:"true"`
	AdminToken       string `split_words:"true"`
	ServiceAccessKey string `split_words:"true"`
	ServiceSecretKey string `split_words:"true"`
	KafkaBrokers     string `split_words:"true"`
	KafkaListen      string `split_words:"true"`
	KafkaTopicPrefix string `split_words:"true"`
	GatewayURL       string `split_words:"true"`
	AdminURL         string `split_words:"true"`
	Domains          string `split_words:"true"`
	LogLevel         string `split_words:"true"`
	Concurrency      string `split_words:"true"`
	Attempts         string `split_words:"true"`
	CollectDelay     string `split_words:"true"`
	UploadExpiry     string `split_words:"true"`
	IdleTimeout      string `split_words:"true"`
	MaxConnections   string `split_words:"true"`
	RecheckDelay     string `split_words:"true"`
	DatabaseURL      string `split_words:"true"`
	RedisURL         string `split_words:"true"`

	TLSCert                string `split_words:"true"`
	TLSKey                 string `split_words:"true"`
	TLSCa                  string `split_words:"true"`
	KafkaPartitions        string `split_words:"true"`
	KafkaReplicationFactor string `split_words:"true"`
	KafkaTLS               string `split_words:"true"`
	KafkaTLSCa             string `split_words:"true"`
	KafkaTLSCert           string `split_words:"true"`
	KafkaTLSKey            string `split_words:"true"`
	KafkaSASLMechanism     string `split_words:"true"`
	KafkaSASLUsername      string `split_words:"true"`
	KafkaSASLPassword      string `split_words:"true"`

	Zone            string `split_words:"true"`
	NodeName        string `split_words:"true"`
	NodeListen      string `split_words:"true"`
	NodeURL         string `split_words:"true"`
	GossipKey       string `split_words:"true"`
	GossipListen    string `split_words:"true"`
	GossipAdvertise string `split_words:"true"`
	GossipJoin      string `split_words:"true"`
}

// LoadSettings takes each setting from its flag, else its variable, else its default. An empty value
// counts as unset. flags is a parsed set that AddFlags was given, or nil. Bad values give an *Error.
func LoadSettings(flags *pflag.FlagSet) (Settings, error) {
	var env environment
	if err := envconfig.Process(prefix, &env); err != nil {
		return Settings{}, fmt.Errorf("read the environment: %w", err)
	}
	var (
		settings Settings
		problems []Problem
		table    = definitions(&env, &settings)
		given    = map[Setting]string{} // the flag or variable that set it
	)
	for _, d := range table {
		source, text := d.name.flag(), flagText(flags, d.name)
		if text == "" {
			source, text = d.name.variable(), usertext.Trim(d.variable)
		}
		if text != "" {
			given[d.name] = source
		} else if text = d.fallback; text == "" {
			continue
		}
		if err := d.read(text); err != nil {
			problems = append(problems, Problem{Source: source, Message: "the value " + err.Error()})
		}
	}
	reads := func(name Setting) bool { return flags == nil || flags.Lookup(name.flagName()) != nil }
	problems = slices.Concat(problems, keyProblems(settings.Credentials, given),
		fileProblems(settings.TLS, SettingTLSCert, SettingTLSCA, given, reads),
		fileProblems(settings.KafkaTLSFiles, SettingKafkaTLSCert, SettingKafkaTLSCA, given, reads))
	if reads(SettingTLSCert) {
		problems = append(problems, together(given, SettingTLSCert, SettingTLSKey)...)
	}
	if reads(SettingKafkaBrokers) {
		problems = append(problems, kafkaProblems(settings, given)...)
	}
	if reads(SettingGossipKey) {
		problems = append(problems, gossipProblems(settings.Gossip, given)...)
	}
	if len(problems) > 0 {
		return Settings{}, &Error{Problems: problems}
	}
	settings.Warnings = misspeltVariables(table)
	if reads(SettingKafkaBrokers) && settings.KafkaSASL.Mechanism == saslPlain && !settings.KafkaTLS {
		settings.Warnings = append(settings.Warnings, Problem{Source: given[SettingKafkaSASLMechanism],
			Message: "PLAIN sends the password as it is; set " + SettingKafkaTLS.variable() + " to true, or use SCRAM"})
	}
	return settings, nil
}

// DefaultSettings returns the settings that hold when no flag or variable is given.
func DefaultSettings() Settings {
	var settings Settings
	for _, d := range definitions(&environment{}, &settings) {
		if d.fallback != "" {
			_ = d.set(d.fallback) // LoadSettings parses the same defaults, and would report a bad one
		}
	}
	return settings
}

func keyProblems(credentials Credentials, given map[Setting]string) []Problem {
	var problems []Problem
	for _, pair := range [][2]Setting{
		{SettingAccessKey, SettingSecretKey}, {SettingServiceAccessKey, SettingServiceSecretKey},
	} {
		for i, half := range pair {
			if other := pair[1-i]; given[half] != "" && given[other] == "" {
				problems = append(problems, Problem{Source: given[half],
					Message: fmt.Sprintf("half a key pair; set %s too, or neither", other.variable())})
			}
		}
	}
	if len(problems) == 0 && credentials.Service.Overlaps(credentials.User) {
		problems = append(problems, Problem{Source: given[SettingServiceAccessKey], Message: fmt.Sprintf(
			"the service key must differ in both halves from %s and %s, or S3 clients could call the backbeat routes",
			given[SettingAccessKey], given[SettingSecretKey])})
	}
	return problems
}

func misspeltVariables(table []definition) []Problem {
	known := make([]string, len(table))
	for i, d := range table {
		known[i] = string(d.name)
	}
	var warnings []Problem
	for _, entry := range os.Environ() {
		variable, value, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(strings.ToUpper(usertext.Trim(variable)), prefix+"_")
		// AFTERBEAT_TEST_ names the services of the tests, and of make cluster.
		if !ours || value == "" || strings.HasPrefix(name, "TEST_") || !visibleASCII(name) || variable == Setting(name).variable() && slices.Contains(known, name) {
			continue
		}
		// Other programs read a secret from the file that NAME_FILE names.
		if meant, ok := usertext.Nearest(strings.TrimSuffix(name, "_FILE"), known); ok {
			warnings = append(warnings, Problem{Source: strings.Trim(strconv.QuoteToASCII(variable), `"`),
				Message: fmt.Sprintf("not a setting; did you mean %s?", Setting(meant).variable())})
		}
	}
	return warnings
}
