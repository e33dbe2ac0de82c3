// Package azure owns the location type azure: a container of Azure Blob Storage, as a site for
// replicas and as a store for blobs. It uses the account key that it is given, and looks for no other.
package azure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

const (
	defaultIdleTimeout = 30 * time.Second
	// maxBlock is Azure's limit on one block. That on one Put Blob is higher, but also under 5 GiB.
	maxBlock = 4000 << 20
	// pieceSize cuts a larger body into blocks, each held in memory so that its MD5 can go ahead of it.
	pieceSize = 32 << 20
)

// Options says where a container is, and how to reach it.
type Options struct {
	// Endpoint is the account's URL. Empty means https://ACCOUNT.blob.core.windows.net.
	Endpoint string
	Account  string
	// Key is one of the account's access keys, in base64.
	Key       string
	Container string
	// IdleTimeout is how long a request may make no progress. Zero means 30 seconds.
	IdleTimeout time.Duration
}

// Site is a container. It is safe for concurrent use.
type Site struct {
	options   Options
	transport *idle.Transport
	container *container.Client

	maxBlock, pieceSize int64
	pageSize            int32
}

var _ backend.Site = (*Site)(nil)

// New checks the options, and sends no request.
func New(options Options) (*Site, error) {
	address, err := options.containerURL()
	if err != nil {
		return nil, err
	}
	credential, err := container.NewSharedKeyCredential(options.Account, options.Key)
	if err != nil || options.Key == "" {
		return nil, errors.New("the key must be an access key of the account, in base64")
	}
	if options.IdleTimeout < 0 {
		return nil, fmt.Errorf("the idle timeout %s is negative", options.IdleTimeout)
	}
	transport := idle.NewTransport(cmp.Or(options.IdleTimeout, defaultIdleTimeout), nil)
	client, err := container.NewClientWithSharedKeyCredential(address, credential, &container.ClientOptions{ClientOptions: azcore.ClientOptions{
		Transport:       sender{transport},
		Retry:           policy.RetryOptions{MaxRetries: -1},
		Telemetry:       policy.TelemetryOptions{Disabled: true},
		PerCallPolicies: []policy.Policy{tagSpaces{}},
	}})
	if err != nil {
		return nil, fmt.Errorf("make the Azure client: %w", err)
	}
	return &Site{options: options, transport: transport, container: client, maxBlock: maxBlock, pieceSize: pieceSize, pageSize: listPage}, nil
}

func (o Options) containerURL() (string, error) {
	// These two become part of a host name and a path. Neither is quoted: a key may be there by mistake.
	if !regexp.MustCompile(`^[a-z0-9]{3,24}$`).MatchString(o.Account) {
		return "", errors.New("the account must be 3 to 24 lower-case letters and digits")
	}
	if len(o.Container) < 3 || len(o.Container) > 63 || !regexp.MustCompile(`^([a-z0-9]+(-[a-z0-9]+)*|\$web)$`).MatchString(o.Container) {
		return "", errors.New("the container must be 3 to 63 lower-case letters and digits, with single hyphens between them")
	}
	endpoint := cmp.Or(o.Endpoint, "https://"+o.Account+".blob.core.windows.net")
	parsed, err := url.Parse(endpoint)
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" || parsed.User != nil || strings.ContainsAny(endpoint, "?#") {
		return "", errors.New("the endpoint must be an http or https URL without a user, query or fragment")
	}
	return strings.TrimRight(endpoint, "/") + "/" + o.Container, nil
}

// Probe checks that the container is there and the key is accepted. It writes nothing.
func (s *Site) Probe(ctx context.Context) error {
	_, err := s.container.GetProperties(ctx, nil)
	return s.classify(err)
}

// Close releases the idle connections, of the site and of its stores.
func (s *Site) Close() { s.transport.CloseIdleConnections() }

// blob returns the client of the blob that holds a key.
func (s *Site) blob(key string) (*blockblob.Client, error) {
	name, err := blobName(key)
	if err != nil {
		return nil, err
	}
	return s.container.NewBlockBlobClient(name), nil
}

// value reads one of the SDK's optional fields.
func value[T any](field *T) (v T) {
	if field != nil {
		v = *field
	}
	return v
}
