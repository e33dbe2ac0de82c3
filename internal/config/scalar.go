package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

var (
	reference    = regexp.MustCompile(`\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?`)
	bareVariable = regexp.MustCompile(`^\$([A-Za-z_][A-Za-z0-9_]*)$`)

	errQuoted = errors.New("has quotes as part of it, as docker's --env-file leaves them; remove them")
)

// scalar parses a field's text, and reports whether it was given and good. The text is taken as
// typed, never as YAML would resolve it, so 007 and 2024-01-01 stay as they are. An error from parse
// follows the key's name, and must not repeat the text, which may come from a secret.
func scalar[T any](r *reader, f field, parse func(string) (T, error)) (value T, ok bool) {
	if !f.given() && !f.blank() {
		return value, false
	}
	text, ok := r.text(f)
	if !ok {
		return value, false
	}
	value, err := parse(text)
	if err != nil {
		r.failf(f.line, "%s %v", f.key, err)
	}
	return value, err == nil
}

// written quotes a value as the file has it, so that a message shows ${VAR} and not its content.
func (f field) written() string { return fmt.Sprintf("%.80q", f.node.Value) }

func (r *reader) text(f field) (string, bool) {
	node, text := f.node, usertext.Trim(f.node.Value)
	first, _ := utf8.DecodeRuneInString(text)
	switch {
	case node.Kind != yaml.ScalarNode:
		r.failf(f.line, "%s must be a single value, not a list or mapping; put text with brackets in quotes", f.key)
	case node.Style&yaml.TaggedStyle != 0 && !slices.Contains([]string{"!!str", "!!int", "!!float", "!!bool"}, node.Tag):
		r.failf(f.line, "%s has a YAML tag, which is not supported; put a value that starts with ! in quotes", f.key)
	case text == "":
		r.failf(f.line, "%s is empty; give it a value, or remove it", f.key)
	case strings.ContainsRune(text, utf8.RuneError):
		r.failf(f.line, "%s is not valid Unicode; save the file as UTF-8", f.key)
	case node.Style == 0 && strings.ContainsRune("“”„‘’«", first):
		r.failf(f.line, "%s is in typographic quotes; use straight ones", f.key)
	default:
		return r.expand(f, text)
	}
	return "", false
}

// expand replaces each ${VAR}, and each $${ with ${. What a variable holds is not scanned again.
func (r *reader) expand(f field, text string) (string, bool) {
	if bare := bareVariable.FindStringSubmatch(text); bare != nil {
		if _, set := r.lookupEnv(bare[1]); set {
			r.failf(f.line, "%s names a variable without braces; write ${%s}", f.key, bare[1])
			return "", false
		}
	}
	ok := true
	expanded := reference.ReplaceAllStringFunc(text, func(match string) string {
		if match == "$${" {
			return "${"
		}
		name := strings.Trim(match, "${}")
		if name == "" {
			ok = false
			r.failf(f.line, "%s has a ${ that does not start a ${NAME}; there are no defaults, and $${ gives a literal ${", f.key)
			return ""
		}
		value, _ := r.lookupEnv(name)
		// A secret that was read from a file often ends in a line break.
		switch value = usertext.Trim(value); {
		case value == "":
			ok = false
			r.failf(f.line, "%s needs the variable %s, which is unset or empty; export it", f.key, name)
		case usertext.Quoted(value):
			ok = false
			r.failf(f.line, "%s needs the variable %s, which %v", f.key, name, errQuoted)
		}
		return value
	})
	return expanded, ok
}

func parseText(text string) (string, error) { return text, nil }

// decimal takes digits with an optional fraction, and none of the NaN, hex and exponents that ParseFloat would.
func decimal(text string) (float64, bool) {
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil && strings.Trim(text, "0123456789.") == ""
}

// wholeNumber also takes 2.0, as programs that write JSON do. It refuses 2.000, which may be thousands.
func wholeNumber(text string) (int, bool) {
	number, err := strconv.Atoi(strings.TrimSuffix(text, ".0"))
	return number, err == nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

func matching(pattern *regexp.Regexp, complaint string) func(string) (string, error) {
	return func(text string) (string, error) {
		if !pattern.MatchString(text) {
			return "", errors.New(complaint)
		}
		return text, nil
	}
}
