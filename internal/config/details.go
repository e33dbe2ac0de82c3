package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// Wider than AWS's rule, since old buckets have capitals and underscores.
var bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$`)

func (r *reader) bucket(details mapping) string {
	name, _ := scalar(r, r.require(details, "bucketName", "name the remote bucket"), matching(bucketName,
		"is not a bucket's name; give the name alone, in ASCII letters, digits, dots and hyphens, with no s3://, gs:// or slash"))
	return name
}

// endpoint reads the URL under key, which is empty for the provider's own.
func (r *reader) endpoint(details mapping, key, provider string, parse func(string) (string, error)) (endpoint string, ok bool) {
	f, httpsField := details.get(key), details.get("https")
	https, stated := scalar(r, httpsField, parseBool)
	scheme := "https://"
	if stated && !https {
		scheme = "http://"
	}
	switch {
	case f.node == nil && stated && !https:
		r.failf(httpsField.line, "https is false, but there is no %s; add one, or remove https to use %s", key, provider)
		return "", false
	case f.node == nil:
		return "", !slices.Contains(details.misspelt, key)
	case !f.given():
		// A blank left by a template must not send the data to the provider.
		r.failf(f.line, "%s is empty; give it a value, or remove it to use %s", key, provider)
		return "", false
	}
	return scalar(r, f, func(text string) (string, error) {
		if !strings.Contains(text, "://") {
			text = scheme + text
		}
		base, err := parse(text)
		if err == nil && stated && !strings.HasPrefix(base, scheme) {
			return "", fmt.Errorf("has a scheme that contradicts https: %t on line %d; remove one of them", https, httpsField.line)
		}
		return base, err
	})
}

// asksForDefault reports whether credentials are the word for those that the provider's SDK finds.
func asksForDefault(credentials field) bool {
	return credentials.given() && credentials.node.Kind == yaml.ScalarNode && strings.EqualFold(strings.TrimSpace(credentials.node.Value), "default")
}

// parseLocalPath takes a relative path from the config file's folder, so that it means the same
// wherever Afterbeat is started.
func (r *reader) parseLocalPath(text string) (string, error) {
	switch {
	case !printable(text) || strings.Contains(text, "-----") || strings.HasPrefix(text, "{"):
		return "", errors.New("is not a path; name the file, and not its contents")
	case strings.HasPrefix(text, "~"):
		return "", errors.New("starts with a ~, which only a shell expands; write the full path, or use ${HOME}")
	case filepath.IsAbs(text):
		return filepath.Clean(text), nil
	}
	return filepath.Abs(filepath.Join(filepath.Dir(r.path), text))
}

// fromFile turns a parser of text into one of the path of a file that holds the text.
func fromFile[T any](r *reader, parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (value T, err error) {
		path, err := r.parseLocalPath(text)
		if err != nil {
			return value, err
		}
		data, err := readFile(path)
		if err != nil {
			return value, fmt.Errorf("cannot be read: %w; a relative path starts at the config file's folder", err)
		}
		return parse(usertext.Decode(data))
	}
}
