//go:build integration

package quorum

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// pagedVersions lists versions a few at a time, with a star on those that are latest.
func pagedVersions(t *testing.T, p peer, pageSize int32) (all []string) {
	star := map[bool]string{true: "*"}
	for pages := s3.NewListObjectVersionsPaginator(p.Backup.Client, &s3.ListObjectVersionsInput{Bucket: &p.Backup.Name, MaxKeys: &pageSize}); pages.HasMorePages(); {
		page, err := pages.NextPage(t.Context())
		require.NoError(t, err)
		for _, v := range page.Versions {
			all = append(all, *v.Key+" "+*v.VersionId+star[*v.IsLatest])
		}
		for _, v := range page.DeleteMarkers {
			all = append(all, *v.Key+" "+*v.VersionId+star[*v.IsLatest])
		}
	}
	return all
}

func TestListingsMergeWhatEachPeerHasMissed(t *testing.T) {
	t.Parallel()
	mesh, random := start(t, skewed), rand.New(rand.NewPCG(1, 1))
	keys := []string{"a", "a/1", "a/2", "a/b/1", "b", "c/1", "c/ü", "d+ &", "e/", "z"}
	model := map[string][]bucket.Version{}
	for turn := range 9 {
		writer, witness, stale := mesh[turn%3], mesh[(turn+1)%3], mesh[(turn+2)%3]
		connect(mesh, writer, witness)
		for range 12 {
			key := keys[random.IntN(len(keys))]
			switch versions, choice := model[key], random.IntN(10); {
			case choice < 4 && len(versions) > 0:
				at := max(len(versions)-1-random.IntN(2), 0)
				writer.Backup.Remove(t, versions[at])
				model[key] = slices.Delete(versions, at, at+1)
			case choice < 6:
				model[key] = append(versions, writer.Backup.Delete(t, key))
			default:
				model[key] = append(versions, writer.Backup.Put(t, key, bucket.Random([]int{5, 5, large}[random.IntN(3)])))
			}
		}
		var visible, top, versions []string
		for _, key := range slices.Sorted(maps.Keys(model)) {
			for i, v := range model[key] {
				if versions = append(versions, key+" "+v.ID); i == len(model[key])-1 {
					if versions[len(versions)-1] += "*"; !v.Marker {
						visible, top = append(visible, key), append(top, strings.SplitAfter(key, "/")[0])
					}
				}
			}
		}

		connect(mesh, witness, stale)
		reader, pageSize := []peer{stale, witness}[turn%2], []int32{1, 3, 1000}[random.IntN(3)]
		checks := []func(){
			func() { require.Equal(t, visible, objects(t, reader, "", pageSize), "turn %d", turn) },
			func() { require.Equal(t, slices.Compact(top), objects(t, reader, "/", pageSize), "turn %d", turn) },
			func() { require.ElementsMatch(t, versions, pagedVersions(t, reader, pageSize), "turn %d", turn) },
		}
		for i := range checks {
			checks[(i+turn)%len(checks)]() // each in its turn is the one that meets the stale peer
		}
	}
}

func TestVersionsAreListedWhileTheyAreBeingRemoved(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	doomed := make(chan bucket.Version, 20) // more than a walk has rounds
	for range cap(doomed) {
		doomed <- rome.Backup.Put(t, "k", bucket.Random(1))
	}
	close(doomed)
	last := rome.Backup.Put(t, "k", bucket.Random(1))
	rome.Await(t, servertest.Settled)
	connect(mesh, rome, paris)
	setFault(oslo.To["paris"], on("survey", func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if v, ok := <-doomed; ok {
			_, err := paris.Backup.Client.DeleteObject(r.Context(), &s3.DeleteObjectInput{Bucket: &paris.Backup.Name, Key: &v.Key, VersionId: &v.ID})
			assert.NoError(t, err)
		}
		forward(w, r)
	}))
	require.Contains(t, pagedVersions(t, oslo, 1000), "k "+last.ID+"*")

	// A marker may name a null version that has gone, or that only another member calls so.
	out, err := rome.Backup.Client.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{
		Bucket: &rome.Backup.Name, KeyMarker: &last.Key, VersionIdMarker: new(schemas.NullVersion),
	})
	require.NoError(t, err)
	require.Equal(t, last.ID, *out.Versions[0].VersionId)
	require.True(t, *out.Versions[0].IsLatest)
}

func TestCurrentVersionIsFoundBelowPagesOfTombstones(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris", "oslo")
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	mesh.Join(t)
	batch := func(objects []types.ObjectIdentifier) (markers []types.ObjectIdentifier) {
		out, err := rome.Backup.Client.DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: &rome.Backup.Name, Delete: &types.Delete{Objects: objects}})
		require.NoError(t, err)
		require.Empty(t, out.Errors, fmt.Sprint(out.Errors))
		for _, deleted := range out.Deleted {
			markers = append(markers, types.ObjectIdentifier{Key: deleted.Key, VersionId: deleted.DeleteMarkerVersionId})
		}
		return markers
	}
	bottom := rome.Backup.Put(t, "k", bucket.Random(10))
	rome.Backup.Put(t, "l", bucket.Random(10))
	markers := batch(slices.Repeat([]types.ObjectIdentifier{{Key: &bottom.Key}}, 80)) // more than a key's first page
	rome.Await(t, servertest.Settled)
	choose(t, schemas.Quorum, mesh...)
	connect(mesh, rome, paris)
	batch(markers)

	connect(mesh, paris, oslo)
	requireCurrent(t, oslo, bottom)
	require.Equal(t, []string{"k", "l"}, objects(t, oslo, "", 1))
	require.Len(t, pagedVersions(t, oslo, 1), 2)

	connect(mesh, mesh...)
	states(t, t, rome) // its pings show that oslo is back
	halfWrite(t, rome, bottom.Key, bucket.Random(large))
	requireCurrent(t, rome, bottom)
	require.Equal(t, []string{"k", "l"}, objects(t, rome, "", 1))
}
