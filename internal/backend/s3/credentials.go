package s3

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/aws-sdk-go-v2/credentials/ssocreds"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// renewal is how long before their end credentials are replaced, so that none ends on its way.
	renewal       = time.Minute
	noCredentials = "NoCredentials"
	// The shell's exit codes for a command that cannot be run.
	notExecutable, notFound = 126, 127
)

// keyring gives the credentials in force, to the SDK and to requests that go round it.
type keyring struct {
	source aws.CredentialsProvider
	region string
	last   atomic.Pointer[signingKey]
}

type signingKey struct {
	aws.Credentials
	signer *auth.Signer
}

// newKeyring reads the environment and the shared files if the options ask for that. It sends nothing.
func newKeyring(o Options) (*keyring, error) {
	if o.Profile == "" && !o.DefaultCredentials {
		return &keyring{source: credentials.NewStaticCredentialsProvider(o.AccessKey, o.SecretKey, o.SessionToken), region: o.Region}, nil
	}
	loaded, err := config.LoadDefaultConfig(context.Background(),
		config.WithSharedConfigProfile(o.Profile),
		config.WithDefaultRegion(o.Region),
		config.WithLogger(logging.Nop{}),
		config.WithRetryer(func() aws.Retryer { return aws.NopRetryer{} }),
		// All requests wait for one renewal, which no caller's context can end.
		config.WithHTTPClient(awshttp.NewBuildableClient().WithTimeout(o.IdleTimeout)),
		config.WithCredentialsCacheOptions(func(cache *aws.CredentialsCacheOptions) { cache.ExpiryWindow = renewal }),
	)
	if absent, ok := errors.AsType[config.SharedConfigProfileNotExistError](err); ok {
		return nil, fmt.Errorf("the profile %q is in neither ~/.aws/config nor ~/.aws/credentials, "+
			"or the files that AWS_CONFIG_FILE and AWS_SHARED_CREDENTIALS_FILE name", absent.Profile)
	}
	if err != nil {
		return nil, fmt.Errorf("load the AWS configuration: %w", err)
	}
	return &keyring{source: loaded.Credentials, region: o.Region}, nil
}

// Retrieve implements aws.CredentialsProvider.
func (k *keyring) Retrieve(ctx context.Context) (aws.Credentials, error) {
	key, err := k.current(ctx)
	if err != nil {
		return aws.Credentials{}, err
	}
	return key.Credentials, nil
}

func (k *keyring) current(ctx context.Context) (*signingKey, error) {
	keys, err := k.source.Retrieve(ctx)
	if err != nil {
		return nil, describeMissingKeys(err)
	}
	key := k.last.Load()
	if key == nil || key.Credentials != keys {
		key = &signingKey{Credentials: keys, signer: auth.NewSigner(keys.AccessKeyID, keys.SecretAccessKey, k.region)}
		k.last.Store(key)
	}
	return key, nil
}

// discard has the next request fetch new credentials, and reports whether that can help.
func (k *keyring) discard() bool {
	cache, cached := k.source.(*aws.CredentialsCache)
	if key := k.last.Load(); !cached || key == nil || !key.CanExpire {
		return false
	}
	cache.Invalidate()
	return true
}

// redact removes the secrets in force from a text.
func (k *keyring) redact(text string) string {
	if key := k.last.Load(); key != nil {
		for _, secret := range []string{key.SecretAccessKey, key.SessionToken} {
			if secret != "" {
				text = strings.ReplaceAll(text, secret, "[secret]")
			}
		}
	}
	return text
}

// describeMissingKeys calls a failure a refusal only if it is sure to last until a person acts.
func describeMissingKeys(err error) *schemas.Error {
	// The SDK's error may quote what the process printed, so it is not passed on.
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		exit, failed := errors.AsType[*exec.ExitError](err)
		switch {
		case !failed:
			return schemas.Errorf(schemas.Unavailable, noCredentials, "credential_process timed out, or did not print valid credentials")
		case exit.ExitCode() == notExecutable || exit.ExitCode() == notFound:
			return schemas.Errorf(schemas.Refused, noCredentials, "the command of credential_process cannot be run (%v)", exit)
		}
		return schemas.Errorf(schemas.Unavailable, noCredentials, "credential_process failed (%v)", exit)
	}
	class := schemas.Unavailable
	if _, loggedOut := errors.AsType[*ssocreds.InvalidTokenError](err); loggedOut {
		class = schemas.Refused
	}
	var reply interface{ HTTPStatusCode() int }
	if answer, ok := errors.AsType[smithy.APIError](err); ok && errors.As(err, &reply) && answer.ErrorCode() != "IDPCommunicationError" {
		class = classOf(reply.HTTPStatusCode(), answer.ErrorCode())
	}
	return schemas.Errorf(class, noCredentials, "%v", err)
}
