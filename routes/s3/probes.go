package s3

import (
	"net/http"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// ownerEnforced is the one object ownership that there is.
const ownerEnforced = "BucketOwnerEnforced"

// probes are the reads of settings that no bucket can change. Clients that describe a bucket ask for
// them all, and some give up at a NotImplemented, so each gets AWS's answer for a bucket without the setting.
func probes() []operation {
	type none struct{}
	type payment struct{ Payer string }
	type ownership struct {
		Ownership string `xml:"Rule>ObjectOwnership"`
	}
	probe := func(name, selector string, serve func(*call) error) operation {
		return operation{name: name, effect: reads, method: http.MethodGet, selector: selector, serve: serve}
	}
	return []operation{
		probe("GetBucketTagging", "tagging", notConfigured(s3error.NoSuchTagSet, "tags")),
		probe("GetObjectLockConfiguration", "object-lock", notConfigured(s3error.ObjectLockConfigurationNotFoundError, "Object Lock")),
		probe("GetBucketPolicy", "policy", notConfigured(s3error.NoSuchBucketPolicy, "policy")),
		probe("GetBucketPolicyStatus", "policyStatus", notConfigured(s3error.NoSuchBucketPolicy, "policy")),
		probe("GetBucketCors", "cors", notConfigured(s3error.NoSuchCORSConfiguration, "CORS rules")),
		probe("GetBucketLifecycleConfiguration", "lifecycle", notConfigured(s3error.NoSuchLifecycleConfiguration, "lifecycle rules")),
		probe("GetBucketWebsite", "website", notConfigured(s3error.NoSuchWebsiteConfiguration, "website")),
		probe("GetBucketEncryption", "encryption", notConfigured(s3error.ServerSideEncryptionConfigurationNotFoundError, "server-side encryption")),
		probe("GetPublicAccessBlock", "publicAccessBlock", notConfigured(s3error.NoSuchPublicAccessBlockConfiguration, "public access to block")),
		probe("GetBucketLogging", "logging", always("BucketLoggingStatus", none{})),
		probe("GetBucketNotificationConfiguration", "notification", always("NotificationConfiguration", none{})),
		probe("GetBucketAccelerateConfiguration", "accelerate", always("AccelerateConfiguration", none{})),
		probe("GetBucketRequestPayment", "requestPayment", always("RequestPaymentConfiguration", payment{Payer: "BucketOwner"})),
		probe("GetBucketOwnershipControls", "ownershipControls", always("OwnershipControls", ownership{Ownership: ownerEnforced})),
	}
}

// notConfigured answers for a setting whose absence is an error.
func notConfigured(code s3error.Code, setting string) func(*call) error {
	return func(c *call) error {
		if err := c.checkExists(); err != nil {
			return err
		}
		return s3error.New(code, "The bucket has no %s.", setting)
	}
}

// always answers for a setting that has a default.
func always[T any](root string, doc T) func(*call) error {
	return func(c *call) error {
		if err := c.checkExists(); err != nil {
			return err
		}
		return replyXML(c, root, doc)
	}
}
