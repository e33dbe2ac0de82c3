package s3_test

import (
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

// The settings whose absence is an error have their codes in samples.
func TestSettingsThatNoBucketCanChangeReadAsAWSsDefaults(t *testing.T) {
	s := start(t)
	payment, err := s.sdk.GetBucketRequestPayment(s.ctx, &sdk.GetBucketRequestPaymentInput{Bucket: new(bucket)})
	require.NoError(t, err)
	require.Equal(t, types.PayerBucketOwner, payment.Payer)
	ownership, err := s.sdk.GetBucketOwnershipControls(s.ctx, &sdk.GetBucketOwnershipControlsInput{Bucket: new(bucket)})
	require.NoError(t, err)
	require.Equal(t, []types.OwnershipControlsRule{{ObjectOwnership: types.ObjectOwnershipBucketOwnerEnforced}}, ownership.OwnershipControls.Rules)
	for selector, root := range map[string]string{"logging": "BucketLoggingStatus", "notification": "NotificationConfiguration", "accelerate": "AccelerateConfiguration"} {
		require.Regexp(t, "<"+root+" [^>]*></"+root+">$", s.ok("GET /photos?"+selector, "").body)
	}
}

func TestProbeOfAMissingBucketSaysSo(t *testing.T) {
	s := start(t)
	for _, selector := range []string{"policy", "requestPayment"} {
		require.Equal(t, "NoSuchBucket", s.do("GET /absent?"+selector, "").Code)
	}
}
