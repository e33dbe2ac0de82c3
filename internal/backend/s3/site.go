// Package s3 owns the location type "aws_s3": replicas in a bucket of Amazon S3, or of any store
// that speaks its protocol.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

const (
	defaultRegion      = "us-east-1"
	defaultIdleTimeout = 30 * time.Second
)

// Options is all that a Site knows: it consults no environment, profile or metadata service.
type Options struct {
	// Endpoint is an http or https URL, or empty for AWS.
	Endpoint string
	// Region defaults to us-east-1.
	Region string
	Bucket string
	// PathStyle puts the bucket in the path instead of the host name.
	PathStyle bool
	AccessKey string
	SecretKey string
	// IdleTimeout is how long a request may go without progress. It defaults to 30 seconds.
	IdleTimeout time.Duration
}

// Site is one bucket. It is safe for concurrent use.
type Site struct {
	options   Options
	bucket    *string
	transport transport
	client    *sdk.Client
	// base is the bucket's URL, and signer its key, for send.
	base   url.URL
	signer *auth.Signer
}

var _ backend.Site = (*Site)(nil)

// New checks the options and returns a Site. It sends nothing.
func New(options Options) (*Site, error) {
	if err := options.validate(); err != nil {
		return nil, err
	}
	options.Region = cmp.Or(options.Region, defaultRegion)
	options.IdleTimeout = cmp.Or(options.IdleTimeout, defaultIdleTimeout)
	transport := transport{pool: idle.NewTransport(options.IdleTimeout, nil)}
	address, err := resolveAddress(options)
	if err != nil {
		return nil, err
	}
	return &Site{
		options: options, bucket: &options.Bucket, transport: transport, client: newClient(options, address, transport),
		base: address.endpoint.URI, signer: auth.NewSigner(options.AccessKey, options.SecretKey, options.Region),
	}, nil
}

func (o Options) validate() error {
	switch {
	case o.Bucket == "":
		return errors.New("the bucket name is empty")
	case !isMadeOf(o.Bucket, ".-_") || strings.Trim(o.Bucket, ".") == "":
		return fmt.Errorf("%q is not a bucket name: use letters, digits, dots, hyphens and underscores", o.Bucket)
	case !isMadeOf(o.Region, ".-_"):
		return fmt.Errorf("%q is not a region name, such as %s", o.Region, defaultRegion)
	case o.AccessKey == "" || o.SecretKey == "":
		return errors.New("both an access key and a secret key are needed")
	case strings.ContainsFunc(o.AccessKey, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the access key holds a space, a line break or another character that cannot be sent")
	case o.IdleTimeout < 0:
		return fmt.Errorf("the idle timeout %s is negative", o.IdleTimeout)
	case o.Endpoint == "":
		return nil
	}
	// The endpoint is not quoted back, as a wrong one may hold a password.
	endpoint, err := url.Parse(o.Endpoint)
	if err != nil || (endpoint.Scheme != "http" && endpoint.Scheme != "https") || endpoint.Hostname() == "" {
		return errors.New("the endpoint is not a URL such as https://s3.example.com or http://127.0.0.1:7480")
	}
	if endpoint.User != nil || strings.ContainsAny(o.Endpoint, "?#") {
		return errors.New("the endpoint must have no user, password, query or fragment")
	}
	return nil
}

// isMadeOf reports whether text has only ASCII letters, digits and the given marks.
func isMadeOf(text, marks string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(marks, r)
	})
}

// Probe reports whether the bucket can be listed with the credentials. It writes nothing.
func (s *Site) Probe(ctx context.Context) error {
	// A listing, because the refusal of a HEAD has no body to say why.
	_, err := s.client.ListObjectsV2(ctx, &sdk.ListObjectsV2Input{Bucket: s.bucket, MaxKeys: aws.Int32(0)})
	return s.classify(err)
}

// Close releases the idle connections.
func (s *Site) Close() { s.transport.pool.CloseIdleConnections() }
