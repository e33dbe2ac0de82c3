//go:build integration

package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/api/googleapi"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// replica is what HEAD says of a version at a site.
type replica struct{ status, id string }

func (s *scenario) replicas(ctx context.Context, gateway int, version bucket.Version) (map[string]replica, error) {
	head, err := s.through[gateway].Client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.name, Key: &version.Key, VersionId: &version.ID})
	if err != nil {
		return nil, err
	}
	replicas := map[string]replica{}
	for _, site := range allSites() {
		if status := head.Metadata[site+"-replication-status"]; status != "" {
			replicas[site] = replica{status: status, id: head.Metadata[site+"-version-id"]}
		}
	}
	return replicas, nil
}

// opener reads an object with a provider's own client.
type opener func(ctx context.Context, key, id string) (io.ReadCloser, error)

// read returns a key's bytes as the site's own client reads them: those of the site's version id, or
// the current ones if that is empty.
func (s *scenario) read(ctx context.Context, site, key, id string) (data []byte, found bool, err error) {
	open := map[string]opener{"ceph": s.openOnCeph, "azure": s.openOnAzure, "google": s.openOnGoogle}[site]
	body, err := open(ctx, s.name+"/"+key, id)
	if isAbsent(err) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	defer body.Close()
	data, err = io.ReadAll(body)
	return data, true, err
}

func isAbsent(err error) bool {
	_, onCeph := errors.AsType[*types.NoSuchKey](err)
	google, fromGoogle := errors.AsType[*googleapi.Error](err)
	return onCeph || bloberror.HasCode(err, bloberror.BlobNotFound) || fromGoogle && google.Code == http.StatusNotFound
}

func (r *rig) openOnCeph(ctx context.Context, key, id string) (io.ReadCloser, error) {
	in := &s3.GetObjectInput{Bucket: &r.clouds.Bucket, Key: &key}
	if id != "" {
		in.VersionId = aws.String(id)
	}
	out, err := r.clouds.Ceph.Client.GetObject(ctx, in)
	if err != nil {
		return nil, err
	}
	return out.Body, nil
}

func (r *rig) openOnAzure(ctx context.Context, key, _ string) (io.ReadCloser, error) {
	out, err := r.clouds.Azure.NewBlobClient(key).DownloadStream(ctx, nil)
	return out.Body, err
}

func (r *rig) openOnGoogle(ctx context.Context, key, id string) (io.ReadCloser, error) {
	call := r.clouds.Google.Objects.Get(r.clouds.Bucket, key).Context(ctx)
	if id != "" {
		generation, err := strconv.ParseInt(id, 10, 64)
		if err != nil {
			return nil, err
		}
		call.Generation(generation)
	}
	response, err := call.Download()
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

// converges ends the load, and checks every promise about the writes that were acknowledged.
func (s *scenario) converges(t *testing.T) {
	t.Helper()
	s.stopLoad()
	require.NoError(t, s.Gateways[0].Wait(t.Context()))

	// The source may also have writes whose answer was lost, so it is what says which is current.
	// Two gateways may give one id to versions of different keys.
	stored, current := map[string]bucket.Version{}, map[string]bucket.Version{}
	for _, version := range s.through[1].Contents(t, "") {
		stored[version.Key+version.ID], current[version.Key] = version, version
	}
	acked := s.acked.all()
	require.NotEmpty(t, acked)
	for _, version := range acked {
		kept, found := stored[version.Key+version.ID]
		require.True(t, found, "the source has lost version %s of %s", version.ID, version.Key)
		require.True(t, kept.Marker == version.Marker && bytes.Equal(kept.Body, version.Body),
			"the source has changed version %s of %s", version.ID, version.Key)
		if !version.Marker {
			s.requireReplicated(t, version, current[version.Key].ID == version.ID)
		}
	}
	for key, version := range current {
		for _, site := range allSites() {
			// A request that landed late is put right by the recheck, for which "wait" does not wait.
			eventually(t, func(c *assert.CollectT) {
				data, found, err := s.read(t.Context(), site, key, "")
				require.NoError(c, err)
				require.Equal(c, !version.Marker, found, "whether %s has %s", site, key)
				require.True(c, bytes.Equal(version.Body, data), "%s at %s is not the current version, %s", key, site, version.ID)
			})
		}
	}
}

// requireReplicated checks that each site has a version under the id that HEAD gives for it.
func (s *scenario) requireReplicated(t *testing.T, version bucket.Version, isCurrent bool) {
	t.Helper()
	replicas, err := s.replicas(t.Context(), 0, version)
	require.NoError(t, err)
	for _, site := range []string{"ceph", "google"} {
		require.Equal(t, "COMPLETED", replicas[site].status, "version %s of %s at %s", version.ID, version.Key, site)
		require.NotEmpty(t, replicas[site].id)
		data, found, err := s.read(t.Context(), site, version.Key, replicas[site].id)
		require.NoError(t, err)
		require.True(t, found && bytes.Equal(version.Body, data), "version %s of %s differs at %s", version.ID, version.Key, site)
	}
	// Azurite keeps no versions, so it gives no ids, and only a key's current version can be read there.
	if isCurrent {
		require.Equal(t, replica{status: "COMPLETED"}, replicas["azure"], version.Key)
	} else {
		require.Contains(t, []replica{{status: "COMPLETED"}, {status: "SUPERSEDED"}}, replicas["azure"], version.Key)
	}
}

// status returns what a gateway says of a site.
func (s *scenario) status(ctx context.Context, t require.TestingT, gateway int, site string) schemas.SiteStatus {
	overview, err := harness.JSON[schemas.Overview](ctx, s.Gateways[gateway], "status")
	require.NoError(t, err)
	for _, status := range overview.Sites {
		if status.Site == site {
			return status
		}
	}
	require.Fail(t, "afterbeat status does not list "+site)
	return schemas.SiteStatus{}
}
