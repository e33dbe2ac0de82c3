package s3

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/auth"
	endpoints "github.com/aws/smithy-go/endpoints"
	"github.com/aws/smithy-go/middleware"
)

// newClient returns an SDK client that encodes, signs and decodes, and leaves the rest to transport.
func newClient(region string, keys *keyring, address *address, transport transport) *sdk.Client {
	return sdk.New(sdk.Options{
		Region:             region,
		Credentials:        keys,
		EndpointResolverV2: address,
		AuthSchemeResolver: address,
		HTTPClient:         transport,
		Retryer:            aws.NopRetryer{},
		// Many stores reject the CRC headers and trailers that the SDK sends by default.
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
		APIOptions:                 []func(*middleware.Stack) error{trimStack},
	})
}

// trimStack keeps only the middleware that encodes, addresses, signs and decodes. The rest costs
// time on every request, and some of it does harm: it signs Accept-Encoding, which Google Cloud
// Storage rewrites, adds a CRC32 to tag requests whatever the options say, and copies the
// environment into headers.
func trimStack(stack *middleware.Stack) error {
	stack.Initialize.Clear()
	stack.Build.Clear()
	return errors.Join(
		keep(stack.Serialize, "OperationSerializer"),
		keep(stack.Finalize, "ResolveAuthScheme", "GetIdentity", "ResolveEndpointV2", "ComputePayloadHash", "SigV4ContentSHA256Header", "Signing"),
		keep(stack.Deserialize, "OperationDeserializer"),
	)
}

type step[M any] interface {
	List() []string
	Remove(id string) (M, error)
}

func keep[M any](step step[M], ids ...string) error {
	for _, id := range step.List() {
		if slices.Contains(ids, id) {
			continue
		}
		if _, err := step.Remove(id); err != nil {
			return err
		}
	}
	return nil
}

// address is the bucket's endpoint, resolved once. The SDK would run its rules twice for each request.
type address struct{ endpoint endpoints.Endpoint }

func resolveAddress(options Options) (*address, error) {
	parameters := sdk.EndpointParameters{Bucket: &options.Bucket, Region: &options.Region, ForcePathStyle: &options.PathStyle}
	if options.Endpoint != "" {
		parameters.Endpoint = &options.Endpoint
	}
	endpoint, err := sdk.NewDefaultEndpointResolverV2().ResolveEndpoint(context.Background(), parameters)
	if err != nil {
		return nil, fmt.Errorf("bucket %q in region %q has no address: %w", options.Bucket, options.Region, err)
	}
	if schemes, _ := auth.GetAuthOptions(&endpoint.Properties); len(schemes) == 0 || schemes[0].SchemeID != "sigv4" {
		return nil, fmt.Errorf("bucket %q is a directory or Outposts bucket, which is not supported", options.Bucket)
	}
	return &address{endpoint}, nil
}

func (a *address) ResolveEndpoint(context.Context, sdk.EndpointParameters) (endpoints.Endpoint, error) {
	return a.endpoint, nil
}

// ResolveAuthSchemes returns a new option each time, because the SDK writes the endpoint's signing
// properties into it.
func (*address) ResolveAuthSchemes(context.Context, *sdk.AuthResolverParameters) ([]*auth.Option, error) {
	return []*auth.Option{{SchemeID: auth.SchemeIDSigV4}}, nil
}
