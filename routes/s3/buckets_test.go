package s3_test

import (
	"net/http"
	"strings"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

func TestBucketGoesOnlyWhenEmpty(t *testing.T) {
	s := start(t)
	head, err := s.sdk.HeadBucket(s.ctx, &sdk.HeadBucketInput{Bucket: new(bucket)})
	require.NoError(t, err)
	require.Equal(t, region, *head.BucketRegion)

	s.put("k", "x")
	s.createBucket(bucket)
	require.Equal(t, "BucketNotEmpty", s.do("DELETE /photos", "").Code)
	s.ok("DELETE /photos/k", "")
	s.begin("open", "", "")
	require.Equal(t, http.StatusNoContent, s.do("DELETE /photos/", "").status)
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos", "").status)
	for _, line := range []string{"GET /photos", "DELETE /photos", "GET /photos/k", "PUT /photos/k", "DELETE /photos/k", "POST /photos?delete", "GET /photos?tagging"} {
		require.Equal(t, "NoSuchBucket", s.do(line, "").Code, line)
	}
}

func TestBadBucketNamesAreRefused(t *testing.T) {
	s := start(t)
	for _, name := range []string{"ab", strings.Repeat("a", 64), "Photos", "a_b", "-ab", "ab.", "a..b", "a.-b", "192.168.0.1", "a%2Fb"} {
		require.Equal(t, "InvalidBucketName", s.do("PUT /"+name, "").Code, name)
	}
	for _, name := range []string{"a.b", "1-2", "1.2.3", strings.Repeat("a", 63)} {
		s.ok("PUT /"+name, "")
	}
}

func TestLocationConstraintNamesAPool(t *testing.T) {
	s := start(t)
	create := func(name string, constraint types.BucketLocationConstraint) error {
		_, err := s.sdk.CreateBucket(s.ctx, &sdk.CreateBucketInput{Bucket: &name, CreateBucketConfiguration: &types.CreateBucketConfiguration{LocationConstraint: constraint}})
		return err
	}
	require.NoError(t, create("pinned", "local"))
	requireCode(t, "BucketAlreadyOwnedByYou", create(bucket, "local"))
	require.Equal(t, "BucketAlreadyOwnedByYou", s.do("PUT /pinned", "").Code)
	err := create("abroad", "eu-west-1")
	requireCode(t, "InvalidLocationConstraint", err)
	require.ErrorContains(t, err, "have: default, local")

	for name, want := range map[string]types.BucketLocationConstraint{"pinned": "local", bucket: ""} {
		out, err := s.sdk.GetBucketLocation(s.ctx, &sdk.GetBucketLocationInput{Bucket: &name})
		require.NoError(t, err)
		require.Equal(t, want, out.LocationConstraint)
	}
}

func TestBucketsAreListedByPage(t *testing.T) {
	s := start(t)
	for _, name := range []string{"log-c", "log-a", "other", "log-b"} {
		s.createBucket(name)
	}
	var pages [][]string
	for pager := sdk.NewListBucketsPaginator(s.sdk, &sdk.ListBucketsInput{Prefix: new("log-"), MaxBuckets: new(int32(2))}); pager.HasMorePages(); {
		page, err := pager.NextPage(s.ctx)
		require.NoError(t, err)
		var names []string
		for _, listed := range page.Buckets {
			names = append(names, *listed.Name)
		}
		pages = append(pages, names)
	}
	require.Equal(t, [][]string{{"log-a", "log-b"}, {"log-c"}}, pages)
	require.Contains(t, s.ok("GET /?bucket-region=eu-west-1", "").body, "<Buckets></Buckets>")
}

func TestOnlyTheOwnerHasAccess(t *testing.T) {
	s := start(t)
	s.put("k", "x")
	acl, err := s.sdk.GetObjectAcl(s.ctx, &sdk.GetObjectAclInput{Bucket: new(bucket), Key: new("k")})
	require.NoError(t, err)
	grantee := &types.Grantee{Type: types.TypeCanonicalUser, ID: acl.Owner.ID, DisplayName: acl.Owner.DisplayName}
	require.Equal(t, []types.Grant{{Grantee: grantee, Permission: types.PermissionFullControl}}, acl.Grants)

	policy := &types.AccessControlPolicy{Owner: acl.Owner, Grants: acl.Grants}
	_, err = s.sdk.PutBucketAcl(s.ctx, &sdk.PutBucketAclInput{Bucket: new(bucket), AccessControlPolicy: policy})
	require.NoError(t, err)
	policy.Grants = append(policy.Grants, types.Grant{Grantee: &types.Grantee{Type: types.TypeGroup, URI: new("AllUsers")}, Permission: types.PermissionRead})
	_, err = s.sdk.PutBucketAcl(s.ctx, &sdk.PutBucketAclInput{Bucket: new(bucket), AccessControlPolicy: policy})
	requireCode(t, "NotImplemented", err)
	require.Equal(t, "NoSuchKey", s.do("GET /photos/none?acl", "").Code)
}

func TestReservedPathIsAKeyOnABucketsHost(t *testing.T) {
	s := start(t)
	s.ok("PUT /_/backbeat/data/k", "mine", "Host: photos.test")
	require.Equal(t, "mine", s.ok("GET /photos/_/backbeat/data/k", "").body)
	require.Equal(t, http.StatusTeapot, s.do("HEAD /_/backbeat/data/k", "").status)
}

func TestHostNamesTheBucketOnlyBelowADomain(t *testing.T) {
	s := start(t)
	s.createBucket("a.b")
	s.ok("PUT //photos/k", "deep", "Host: a.b.s3.test:8000")
	require.Equal(t, "deep", s.ok("GET /a.b//photos/k", "").body)

	s.put("k", "x")
	for _, host := range []string{"photos.test", "PHOTOS.s3.test.", "photos.s3.test:1"} {
		require.Equal(t, "x", s.ok("GET /k", "", "Host: "+host).body, host)
		require.Contains(t, s.ok("GET /", "", "Host: "+host).body, "<Key>k</Key>", host)
	}
	for _, host := range []string{"test", "s3.test", "latest", "photos.elsewhere", "[::1]:8000"} {
		require.Equal(t, "x", s.ok("GET /photos/k", "", "Host: "+host).body, host)
	}
	require.Equal(t, "InvalidURI", s.do("GET //k", "").Code)
}
