package bucket

import (
	"context"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

// Rule is a replication rule with a filter.
type Rule struct {
	// Sites has names with commas between them.
	Sites     string
	Priority  int32
	Prefix    string
	Tags      map[string]string
	NoMarkers bool
	Disabled  bool
}

// Replicate sets the bucket's replication rules.
func (b Bucket) Replicate(t testing.TB, rules ...Rule) {
	t.Helper()
	require.NoError(t, b.TryReplicate(t.Context(), rules...))
}

// TryReplicate is Replicate for a caller that is no test.
func (b Bucket) TryReplicate(ctx context.Context, rules ...Rule) error {
	config := &types.ReplicationConfiguration{Role: aws.String("arn:aws:iam::000000000000:role/replication")}
	for _, rule := range rules {
		config.Rules = append(config.Rules, rule.encode())
	}
	_, err := b.Client.PutBucketReplication(ctx, &s3.PutBucketReplicationInput{Bucket: &b.Name, ReplicationConfiguration: config})
	return err
}

func (r Rule) encode() types.ReplicationRule {
	rule := types.ReplicationRule{
		Status:                  types.ReplicationRuleStatusEnabled,
		Priority:                &r.Priority,
		Filter:                  &types.ReplicationRuleFilter{Prefix: &r.Prefix},
		DeleteMarkerReplication: &types.DeleteMarkerReplication{Status: types.DeleteMarkerReplicationStatusEnabled},
		Destination:             &types.Destination{Bucket: aws.String("arn:aws:s3:::backup"), StorageClass: types.StorageClass(r.Sites)},
	}
	if len(r.Tags) > 0 {
		rule.Filter = &types.ReplicationRuleFilter{And: &types.ReplicationRuleAndOperator{Prefix: &r.Prefix, Tags: tagSet(r.Tags)}}
	}
	if r.NoMarkers {
		rule.DeleteMarkerReplication.Status = types.DeleteMarkerReplicationStatusDisabled
	}
	if r.Disabled {
		rule.Status = types.ReplicationRuleStatusDisabled
	}
	return rule
}
