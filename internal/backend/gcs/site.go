// Package gcs owns the location type "gcp": replicas and blobs in a bucket of Google Cloud Storage,
// reached through its JSON API.
package gcs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/api/option"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

const (
	googleEndpoint     = "https://storage.googleapis.com"
	apiPath            = "/storage/v1"
	defaultIdleTimeout = 30 * time.Second
)

// Options says which bucket to use and as whom. With neither kind of credentials, requests are
// anonymous, which needs an Endpoint.
type Options struct {
	// Endpoint is an http or https URL, or empty for Google.
	Endpoint string
	Bucket   string
	// CredentialsJSON is the key file of a service account.
	CredentialsJSON []byte
	// DefaultCredentials asks for Application Default Credentials. Only then are the environment's
	// credentials and the metadata server consulted.
	DefaultCredentials bool
	// IdleTimeout is how long a request may go without progress. It defaults to 30 seconds.
	IdleTimeout time.Duration
}

// Site is one bucket. It is safe for concurrent use.
type Site struct {
	bucket     string
	pool       *idle.Transport
	objects    *storage.ObjectsService
	buckets    *storage.BucketsService
	pageSize   int64
	versioning atomic.Pointer[versioning]
}

var _ backend.Site = (*Site)(nil)

// New checks the options and returns a Site. It sends nothing.
func New(options Options) (*Site, error) {
	if err := options.validate(); err != nil {
		return nil, err
	}
	base, err := baseURL(cmp.Or(options.Endpoint, googleEndpoint))
	if err != nil {
		return nil, err
	}
	options.IdleTimeout = cmp.Or(options.IdleTimeout, defaultIdleTimeout)
	pool := idle.NewTransport(options.IdleTimeout, nil)
	tokens, err := newTokens(options, pool)
	if err != nil {
		return nil, err
	}
	// Given a client, the SDK seeks no credentials and adds no telemetry. Given a logger, it cannot be
	// told by the environment to print requests.
	service, err := storage.NewService(context.Background(),
		option.WithHTTPClient(newClient(transport{pool: pool, tokens: tokens})),
		option.WithEndpoint(base), option.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, fmt.Errorf("set up Google's client: %w", err)
	}
	return &Site{bucket: options.Bucket, pool: pool, objects: service.Objects, buckets: service.Buckets, pageSize: listPage}, nil
}

func (o Options) validate() error {
	switch hasKey := len(o.CredentialsJSON) > 0; {
	case o.Bucket == "":
		return errors.New("the bucket name is empty")
	case strings.Trim(o.Bucket, "abcdefghijklmnopqrstuvwxyz0123456789.-_") != "" || strings.Trim(o.Bucket, ".") == "":
		return fmt.Errorf("%q is not a bucket name: use lower-case letters, digits, dots, hyphens and underscores", o.Bucket)
	case hasKey && o.DefaultCredentials:
		return errors.New("give a service account's key or ask for the default credentials, not both")
	case !hasKey && !o.DefaultCredentials && o.Endpoint == "":
		return errors.New("credentials are needed to reach Google: give a service account's key, or ask for the default credentials")
	case o.IdleTimeout < 0:
		return fmt.Errorf("the idle timeout %s is negative", o.IdleTimeout)
	}
	return nil
}

// baseURL does not quote the endpoint back, as a wrong one may hold a password.
func baseURL(endpoint string) (string, error) {
	parsed, err := url.Parse(endpoint)
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" {
		return "", errors.New("the endpoint is not a URL such as https://storage.googleapis.com or http://127.0.0.1:4443")
	}
	// The SDK sends uploads to /upload at the root, whatever path it is given.
	path := strings.TrimSuffix(parsed.Path, "/")
	if parsed.User != nil || strings.ContainsAny(endpoint, "?#") || (path != "" && path != apiPath) {
		return "", errors.New("the endpoint must have no user, password, path, query or fragment")
	}
	return (&url.URL{Scheme: parsed.Scheme, Host: parsed.Host, Path: apiPath + "/"}).String(), nil
}

// Probe reports whether the bucket can be listed with the credentials. It writes nothing.
func (s *Site) Probe(ctx context.Context) error {
	_, err := s.page(ctx, s.objects.List(s.bucket).MaxResults(1))
	return s.classify(err)
}

// Close releases the idle connections.
func (s *Site) Close() { s.pool.CloseIdleConnections() }

// newClient follows no redirect, which would take the token to another host.
func newClient(transport http.RoundTripper) *http.Client {
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}
