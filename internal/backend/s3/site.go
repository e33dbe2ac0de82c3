// Package s3 owns the location type "aws_s3": replicas and blobs in a bucket of Amazon S3, or of any
// store that speaks its protocol.
package s3

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

const (
	defaultRegion      = "us-east-1"
	defaultIdleTimeout = 30 * time.Second
)

// Options is all that a Site knows: it consults the environment, a profile or a metadata service
// only for credentials, and only if Profile or DefaultCredentials says so.
type Options struct {
	// Endpoint is an http or https URL, or empty for AWS.
	Endpoint string
	// Region defaults to us-east-1.
	Region string
	Bucket string
	// PathStyle puts the bucket in the path instead of the host name.
	PathStyle bool

	// The credentials are a key, a profile of the shared files, or whatever the SDK's chain finds.
	AccessKey          string
	SecretKey          string
	SessionToken       string
	Profile            string
	DefaultCredentials bool

	// Authorities are those trusted for TLS, or nil for the system's.
	Authorities *x509.CertPool
	// StorageClass and Encryption are left to the bucket if empty. Encryption is AES256 or aws:kms.
	StorageClass string
	Encryption   string
	KMSKeyID     string
	// IdleTimeout is how long a request may go without progress. It defaults to 30 seconds.
	IdleTimeout time.Duration
}

// Site is one bucket. It is safe for concurrent use.
type Site struct {
	options   Options
	bucket    *string
	transport transport
	client    *sdk.Client
	keys      *keyring
	// base is the bucket's URL.
	base     url.URL
	pageSize int

	maxPut, blobPart int64
}

var _ backend.Site = (*Site)(nil)

// New checks the options and returns a Site. It sends nothing.
func New(options Options) (*Site, error) {
	if err := options.validate(); err != nil {
		return nil, err
	}
	options.Region = cmp.Or(options.Region, defaultRegion)
	options.IdleTimeout = cmp.Or(options.IdleTimeout, defaultIdleTimeout)
	transport := transport{pool: idle.NewTransport(options.IdleTimeout, options.Authorities)}
	address, err := resolveAddress(options)
	if err != nil {
		return nil, err
	}
	keys, err := newKeyring(options)
	if err != nil {
		return nil, err
	}
	return &Site{
		options: options, bucket: &options.Bucket, transport: transport, client: newClient(options.Region, keys, address, transport),
		base: address.endpoint.URI, keys: keys, pageSize: listPage, maxPut: maxPut, blobPart: blobPart,
	}, nil
}

func (o Options) validate() error {
	found, encryption := o.Profile != "" || o.DefaultCredentials, types.ServerSideEncryption(o.Encryption)
	switch {
	case o.Bucket == "":
		return errors.New("the bucket name is empty")
	case !isMadeOf(o.Bucket, ".-_") || strings.Trim(o.Bucket, ".") == "":
		return fmt.Errorf("%q is not a bucket name: use letters, digits, dots, hyphens and underscores", o.Bucket)
	case !isMadeOf(o.Region, ".-_"):
		return fmt.Errorf("%q is not a region name, such as %s", o.Region, defaultRegion)
	case found && o.AccessKey+o.SecretKey+o.SessionToken != "", o.Profile != "" && o.DefaultCredentials:
		return errors.New("give only one of a key, a profile and the default credentials")
	case !found && (o.AccessKey == "" || o.SecretKey == ""):
		return errors.New("both an access key and a secret key are needed")
	case strings.ContainsFunc(o.AccessKey, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the access key holds a space, a line break or another character that cannot be sent")
	case encryption != "" && encryption != types.ServerSideEncryptionAes256 && encryption != types.ServerSideEncryptionAwsKms:
		return fmt.Errorf("the encryption %q is neither AES256 nor aws:kms", encryption)
	case o.KMSKeyID != "" && encryption != types.ServerSideEncryptionAwsKms:
		return errors.New("a KMS key needs the encryption aws:kms")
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
