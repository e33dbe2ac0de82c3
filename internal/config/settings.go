package config

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/kelseyhightower/envconfig"
	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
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
	// KafkaBrokers is empty for the embedded broker, which listens on KafkaListen.
	KafkaBrokers     []string
	KafkaListen      string
	KafkaTopicPrefix string
	// GatewayURL is scheme://host[:port], or empty for the gateway in this process.
	GatewayURL string
	// AdminURL is scheme://host[:port], or empty to find it in the data folder.
	AdminURL string
	// Domains are lower-case host suffixes for virtual-host addressing, with no dot at either end.
	Domains     []string
	LogLevel    zerolog.Level
	Concurrency int
	Attempts    int
	// The durations are all above zero.
	CollectDelay time.Duration
	UploadExpiry time.Duration
	IdleTimeout  time.Duration
	RecheckDelay time.Duration

	// Warnings name the variables that look like misspelt settings, for the caller to show. They are
	// not errors, since Kubernetes and ${VAR} in a config file also use names with the prefix.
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
	RecheckDelay     string `split_words:"true"`
	DatabaseURL      string `split_words:"true"`
	RedisURL         string `split_words:"true"`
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
			source, text = d.name.variable(), strings.TrimSpace(d.variable)
		}
		if text != "" {
			given[d.name] = source
		} else if text = d.fallback; text == "" {
			continue
		}
		if err := d.set(text); err != nil {
			problems = append(problems, Problem{Source: source, Message: "the value " + err.Error()})
		}
	}
	problems = append(problems, keyProblems(settings.Credentials, given)...)
	problems = append(problems, unsupportedSettings(env)...)
	if len(problems) > 0 {
		return Settings{}, &Error{Problems: problems}
	}
	settings.Warnings = misspeltVariables(table)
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

func unsupportedSettings(env environment) []Problem {
	var problems []Problem
	refuse := func(name Setting, text, instead string) {
		if strings.TrimSpace(text) != "" {
			problems = append(problems, Problem{Source: name.variable(), Message: "not supported; unset it to " + instead})
		}
	}
	refuse("DATABASE_URL", env.DatabaseURL, "keep the metadata in the data folder")
	refuse("REDIS_URL", env.RedisURL, "keep live figures in memory")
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
		name, ours := strings.CutPrefix(variable, prefix+"_")
		if !ours || value == "" || !visibleASCII(name) || slices.Contains(known, name) {
			continue
		}
		if meant, ok := nearest(name, known); ok {
			warnings = append(warnings, Problem{Source: variable,
				Message: fmt.Sprintf("not a setting; did you mean %s?", Setting(meant).variable())})
		}
	}
	return warnings
}
