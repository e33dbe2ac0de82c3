package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/certs"
)

// TLSFiles are paths of PEM files. Cert and Key are both set or both empty.
type TLSFiles struct {
	Cert, Key string
	// CA is what a client trusts in place of the system's authorities.
	CA string
}

// KafkaSASL is how to log in to the brokers. Its fields are all set or all empty.
type KafkaSASL struct {
	// Mechanism is PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
	Mechanism string
	Username  string
	Password  Secret
}

const saslPlain = "PLAIN"

func parseMechanism(text string) (string, error) {
	if text = strings.ToUpper(text); !slices.Contains([]string{saslPlain, "SCRAM-SHA-256", "SCRAM-SHA-512"}, text) {
		return "", errors.New("must be PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
	}
	return text, nil
}

func parseUsername(text string) (string, error) {
	name, err := parseSecretKey(text)
	return name.Reveal(), err
}

// secretURL leaves all but the scheme to the service's own client.
func secretURL(form string, schemes ...string) func(string) (Secret, error) {
	return func(text string) (Secret, error) {
		if scheme, _, ok := strings.Cut(text, "://"); !ok || !slices.Contains(schemes, scheme) || !printable(text) {
			return Secret{}, errors.New("is not of the form " + form)
		}
		// A client would take the rest of such a password for a host or a database, and quote it in errors.
		_, rest, _ := strings.Cut(text, "://")
		if at := strings.LastIndexByte(rest, '@'); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
			return Secret{}, errors.New("has one of @ / ? # in its password, or an @ after its host; write those as %40 %2F %3F %23")
		}
		if place, _, _ := strings.Cut(rest[strings.LastIndexByte(rest, '@')+1:], "?"); strings.Contains(strings.ToLower(place), "password=") {
			return Secret{}, errors.New("has a password where the host or the database belongs; write " + form)
		}
		return NewSecret(text), nil
	}
}

// pemPath refuses a file's contents, which would otherwise be quoted as a path that does not exist.
// In base64, as Kubernetes keeps them, they begin with LS0tLS.
func pemPath(text string) (string, error) {
	if strings.Contains(text, "-----") || strings.HasPrefix(text, "LS0tLS") || !printable(text) {
		return "", errors.New("is not a path; name the PEM file, and not its contents")
	}
	return parsePath(text)
}

// together reports the settings that are given without the others of their group.
func together(given map[Setting]string, group ...Setting) []Problem {
	at := slices.IndexFunc(group, func(name Setting) bool { return given[name] != "" })
	var problems []Problem
	for _, name := range group {
		if at >= 0 && given[name] == "" {
			problems = append(problems, Problem{Source: given[group[at]], Message: fmt.Sprintf("of no use alone; set %s too", name.variable())})
		}
	}
	return problems
}

// kafkaProblems refuses what would otherwise be ignored, and so leave a connection unprotected.
func kafkaProblems(s Settings, given map[Setting]string) []Problem {
	problems := slices.Concat(
		together(given, SettingKafkaTLSCert, SettingKafkaTLSKey),
		together(given, SettingKafkaSASLMechanism, SettingKafkaSASLUsername, SettingKafkaSASLPassword))
	refuse := func(name Setting, holds bool, message string) {
		if holds && given[name] != "" {
			problems = append(problems, Problem{Source: given[name], Message: message})
		}
	}
	for _, name := range []Setting{SettingKafkaTLSCA, SettingKafkaTLSCert} {
		refuse(name, !s.KafkaTLS, "of no use without TLS; set "+SettingKafkaTLS.variable()+" to true")
	}
	embedded, outside := given[SettingKafkaBrokers] == "", "is for outside brokers; set "+SettingKafkaBrokers.variable()+" too"
	refuse(SettingKafkaTLS, embedded && s.KafkaTLS, "TLS "+outside)
	refuse(SettingKafkaSASLMechanism, embedded, "SASL "+outside)
	refuse(SettingKafkaReplicationFactor, embedded && s.KafkaReplicationFactor > 1, "a factor above 1 "+outside)
	return problems
}

// fileProblems opens only the files that the command reads, since one environment may serve several
// commands that cannot read each other's keys.
func fileProblems(files TLSFiles, cert, ca Setting, given map[Setting]string, reads func(Setting) bool) []Problem {
	var problems []Problem
	if reads(cert) && files.Cert != "" && files.Key != "" {
		if _, err := certs.OpenPair(files.Cert, files.Key, zerolog.Nop()); err != nil {
			problems = append(problems, Problem{Source: given[cert], Message: err.Error()})
		}
	}
	if reads(ca) {
		if _, err := certs.Trusting(files.CA); err != nil {
			problems = append(problems, Problem{Source: given[ca], Message: err.Error()})
		}
	}
	return problems
}
