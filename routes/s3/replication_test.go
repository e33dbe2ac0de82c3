package s3_test

import (
	"fmt"
	"net/http"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const statusHeader = "x-amz-replication-status"

func everythingTo(sites string) string {
	return fmt.Sprintf("<ReplicationConfiguration><Role/><Rule><Status>Enabled</Status><Prefix/><Destination><Bucket>arn:aws:s3:::any</Bucket>"+
		"<StorageClass>%s</StorageClass></Destination></Rule></ReplicationConfiguration>", sites)
}

// settle does a processor's part: it reports the outcome of what a key owes a site.
func (s *server) settle(site, key string, outcome schemas.Outcome) {
	claim, err := s.metadata.Claim(s.ctx, site, 0)
	require.NoError(s.t, err)
	target := schemas.Target{Site: site, Bucket: bucket, Key: key, Claim: claim}
	work, err := s.metadata.Owed(s.ctx, target, metadata.Policy{})
	require.NoError(s.t, err)
	_, err = s.metadata.WriteBack(s.ctx, target, schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: outcome, SiteVersionID: "at-" + site}, 0)
	require.NoError(s.t, err)
}

func TestReplicationConfigComesBackAndDecidesWhatIsOwed(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	config := &types.ReplicationConfiguration{Role: new("arn:aws:iam::1:role/r"), Rules: []types.ReplicationRule{{
		ID: new("tagged"), Priority: new(int32(2)), Status: "Enabled", DeleteMarkerReplication: &types.DeleteMarkerReplication{Status: "Disabled"},
		Filter:      &types.ReplicationRuleFilter{And: &types.ReplicationRuleAndOperator{Prefix: new("a/"), Tags: []types.Tag{{Key: new("k"), Value: new("v")}}}},
		Destination: &types.Destination{Bucket: new("arn:aws:s3:::mirror"), StorageClass: "STANDARD"},
	}, {
		ID: new("logs"), Priority: new(int32(1)), Status: "Enabled", DeleteMarkerReplication: &types.DeleteMarkerReplication{Status: "Enabled"},
		Filter:      &types.ReplicationRuleFilter{Prefix: new("logs/")},
		Destination: &types.Destination{Bucket: new("arn:aws:s3:::photos"), StorageClass: "east"},
	}}}
	_, err := s.sdk.PutBucketReplication(s.ctx, &sdk.PutBucketReplicationInput{Bucket: new(bucket), ReplicationConfiguration: config})
	require.NoError(t, err)
	got, err := s.sdk.GetBucketReplication(s.ctx, &sdk.GetBucketReplicationInput{Bucket: new(bucket)})
	require.NoError(t, err)
	require.Equal(t, config, got.ReplicationConfiguration)

	owed := func(key string, headers ...string) []string {
		s.ok("PUT /photos/"+key, "x", headers...)
		head := s.ok("HEAD /photos/"+key, "").header
		return []string{head.Get(statusHeader), head.Get("x-amz-meta-east-replication-status"), head.Get("x-amz-meta-west-replication-status")}
	}
	require.Equal(t, []string{"PENDING", "PENDING", ""}, owed("logs/1"))
	require.Equal(t, []string{"PENDING", "", "PENDING"}, owed("a/1", "x-amz-tagging: k=v"))
	require.Equal(t, []string{"", "", ""}, owed("a/2", "x-amz-tagging: k=other"))

	require.Equal(t, http.StatusNoContent, s.do("DELETE /photos?replication", "").status)
	require.Equal(t, "ReplicationConfigurationNotFoundError", s.do("GET /photos?replication", "").Code)
	require.Equal(t, []string{"", "", ""}, owed("logs/2"))
	require.Equal(t, "PENDING", s.ok("HEAD /photos/logs/1", "").header.Get(statusHeader))
}

func TestReplicationNeedsVersioning(t *testing.T) {
	s := start(t)
	require.Equal(t, "InvalidRequest", s.do("PUT /photos?replication", everythingTo("east")).Code)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	require.Contains(t, s.do("PUT /photos?replication", everythingTo("north")).Message, "have: east, West")
	s.ok("PUT /photos?replication", everythingTo("east"))
	got := s.do("PUT /photos?versioning", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>")
	require.Equal(t, http.StatusConflict, got.status)
	require.Equal(t, "InvalidBucketState", got.Code)
}

func TestSiteWithBucketMatchServesOneBucket(t *testing.T) {
	s := start(t)
	s.createBucket("second")
	for _, name := range []string{bucket, "second"} {
		s.setVersioning(name, types.BucketVersioningStatusEnabled)
		s.ok("PUT /"+name+"?replication", everythingTo("east"))
	}
	s.ok("PUT /photos?replication", everythingTo("West"))
	require.Contains(t, s.do("PUT /second?replication", everythingTo("West")).Message, `already serves the bucket "photos"`)
	s.put("k", "x")
	s.ok("PUT /photos?replication", everythingTo("West,east"))
	s.ok("DELETE /photos?replication", "")
	require.Equal(t, "InvalidRequest", s.do("PUT /second?replication", everythingTo("West")).Code, "its replicas are still there")
}

func TestEveryWritePathIsOwed(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	s.ok("PUT /photos?replication", everythingTo("east"))
	s.put("put", "x")
	s.ok("PUT /photos/copy", "", "x-amz-copy-source: photos/put")
	u := s.begin("parts", "", "")
	_, err := u.complete(sdk.CompleteMultipartUploadInput{}, u.part(1, "x"))
	require.NoError(t, err)
	s.ok("DELETE /photos/single", "")
	const batch = "<Delete><Object><Key>batch</Key></Object></Delete>"
	s.ok("POST /photos?delete", batch, contentMD5(batch))

	for key, step := range map[string]schemas.Step{"put": "data", "copy": "data", "parts": "data", "single": "delete", "batch": "delete"} {
		claim, err := s.metadata.Claim(s.ctx, "east", 0)
		require.NoError(t, err)
		work, err := s.metadata.Owed(s.ctx, schemas.Target{Site: "east", Bucket: bucket, Key: key, Claim: claim}, metadata.Policy{})
		require.NoError(t, err)
		require.Equal(t, step, work.Step, key)
	}
}

func TestStatusHeadersFollowTheSitesAndAreNeverStored(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	s.ok("PUT /photos?replication", everythingTo("east,West"))
	shown := func(key string) []string {
		h := s.ok("GET /photos/"+key, "").header
		return []string{h.Get(statusHeader), h.Get("x-amz-meta-east-replication-status"), h.Get("x-amz-meta-east-version-id"), h.Get("x-amz-meta-west-version-id")}
	}
	for key, last := range map[string]schemas.Outcome{"good": schemas.OutcomeCompleted, "bad": schemas.OutcomeFailed} {
		s.put(key, "x")
		require.Equal(t, []string{"PENDING", "PENDING", "", ""}, shown(key))
		s.settle("east", key, schemas.OutcomeCompleted)
		require.Equal(t, []string{"PENDING", "COMPLETED", "at-east", ""}, shown(key))
		s.settle("West", key, last)
	}
	require.Equal(t, []string{"COMPLETED", "COMPLETED", "at-east", "at-West"}, shown("good"))
	require.Equal(t, []string{"FAILED", "COMPLETED", "at-east", ""}, shown("bad"))

	s.ok("DELETE /photos?replication", "")
	s.ok("PUT /photos/echoed", "x", "x-amz-meta-east-replication-status: COMPLETED", "x-amz-meta-west-version-id: at-West")
	s.ok("PUT /photos/copied", "", "x-amz-copy-source: photos/good")
	require.Equal(t, []string{"", "", "", ""}, shown("echoed"))
	require.Equal(t, []string{"", "", "", ""}, shown("copied"))
}
