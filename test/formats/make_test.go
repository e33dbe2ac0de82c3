//go:build integration

package formats

import (
	"archive/zip"
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/postgres"
	"github.com/afterbeat/afterbeat/test/proxy"
)

var keep = flag.Bool("keep", false, "complete the newest set, which must have only its config folder, instead of a temporary one")

// placeholder stands for the folder that a set was made in.
const placeholder = "/fixture"

func TestSetIsMade(t *testing.T) {
	t.Parallel()
	s := newest(t)
	if !*keep {
		s = set(t.TempDir())
		require.NoError(t, os.CopyFS(s.path("config"), os.DirFS(newest(t).path("config"))))
	}
	require.NoFileExists(t, s.path(foldersFile), "a set that has been made never changes")
	_, sites := startFarSide(t)
	link, err := proxy.Start(sites.url)
	require.NoError(t, err)
	defer link.Close()
	sites.url = link.URL()
	dir := t.TempDir()
	options := s.options(t, dir, sites)

	// The pool gains a member between the two starts, so that there are copies to move and to remove.
	first := options
	first.Config.Pools = slices.Clone(options.Config.Pools)
	first.Config.Pools[0].Members = first.Config.Pools[0].Members[:2]
	source := servertest.Start(t, first)
	writeHomes(t, source)
	require.NoError(t, source.Close())
	forgeSecrets(t, source)
	source = servertest.Start(t, options)
	runJob(t, source, schemas.JobSpec{Kind: schemas.JobRebalance, Pool: "main"})
	runJob(t, source, schemas.JobSpec{Kind: schemas.JobCleanup, Pool: "main"})
	writeReplicas(t, source, link)
	writeJSON(t, s.path(inventoryFile), takeInventory(t, source))
	writeJSON(t, s.path(messagesFile), sampleMessages(t, source))
	require.NoError(t, source.Close())
	forgetHostName(t, source.Dir.MetadataPath())
	pack(t, dir, s.path(foldersFile))

	database := postgres.Database(t)
	options.Settings.DatabaseURL = config.NewSecret(database)
	_, err = server.Migrate(t.Context(), options.Settings, false)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(s.path(dumpFile), dump(t, database), 0o644))
}

// writeHomes writes the buckets that have no rules.
func writeHomes(t *testing.T, source *servertest.Server) {
	nulls := source.Bucket("nulls")
	nulls.Create(t)
	nulls.Put(t, "before versioning", patterned("null", 10))
	nulls.Put(t, "empty", patterned("", 0))
	nulls.EnableVersioning(t)
	nulls.Put(t, "before versioning", patterned("versioned", 10))
	_, err := nulls.Client.PutBucketVersioning(t.Context(), &s3.PutBucketVersioningInput{
		Bucket: &nulls.Name, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusSuspended},
	})
	require.NoError(t, err)
	nulls.Delete(t, "null marker")

	mirrored, pooled := source.Bucket("mirrored"), source.Bucket("pooled")
	require.NoError(t, errors.Join(mirrored.TryCreate(t.Context(), "disks"), pooled.TryCreate(t.Context(), "main")))
	mirrored.Put(t, "on two disks", patterned("mirrored", 100))
	// Whichever copies the grown pool wants, it is all but sure to move one of so many.
	for i := range 12 {
		pooled.Put(t, fmt.Sprint(i), patterned(fmt.Sprint(i), 10))
	}
	source.Await(t, func(overview schemas.Overview) bool {
		return !slices.ContainsFunc(overview.Pools, func(pool schemas.PoolStatus) bool { return pool.Under.Count > 0 })
	})
}

// forgeSecrets puts fake ones in the place of those that were made at random.
func forgeSecrets(t *testing.T, stopped *servertest.Server) {
	text, err := os.ReadFile(stopped.Dir.CredentialsPath())
	require.NoError(t, err)
	made := stopped.Credentials
	for fake, secret := range map[string]config.Secret{
		userKey: made.User.AccessKey, userSecret: made.User.SecretKey, "fake-admin-token": made.AdminToken,
		"FAKESERVICEKEY": made.Service.AccessKey, "fake-service-secret": made.Service.SecretKey,
	} {
		text = bytes.Replace(text, []byte(secret.Reveal()), []byte(fake), 1)
	}
	require.NoError(t, os.WriteFile(stopped.Dir.CredentialsPath(), text, 0o600))
	store, err := metadata.OpenSQLite(t.Context(), stopped.Dir.MetadataPath(), time.Now)
	require.NoError(t, err)
	_, err = store.CreateAccessKey(t.Context(), metadata.AccessKey{
		ID: readerKey, Secret: readerSecret, Name: "reader", Grant: metadata.Grant{ReadOnly: true, Buckets: []string{"photos"}},
	})
	require.NoError(t, errors.Join(err, store.Close()))
}

// writeReplicas leaves replicas in every state.
func writeReplicas(t *testing.T, source *servertest.Server, link *proxy.Proxy) {
	const partSize = 5 << 20
	photos := source.Bucket("photos")
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: "east"}, bucket.Rule{Sites: "flat", Prefix: "both/", Priority: 1})
	dressed := patterned("dressed", fileSized)
	dressed.Headers = bucket.Headers{ContentType: "text/csv", ContentEncoding: "identity", ContentDisposition: "inline", ContentLanguage: "fr", CacheControl: "no-cache"}
	dressed.Metadata, dressed.Tags = map[string]string{"city": "Paris"}, map[string]string{"at": "first"}
	original := photos.Put(t, "été/a+b %2F", dressed)
	photos.Copy(t, original, "copy")
	photos.Retag(t, original, map[string]string{"edited": "yes"})
	photos.PutInParts(t, "in parts", patterned("in parts", partSize+10), partSize)
	photos.Put(t, "versions", patterned("first", 10))
	removed := photos.Put(t, "versions", patterned("second", 10))
	photos.Put(t, "versions", patterned("third", 10))
	photos.Delete(t, "versions")
	for _, key := range []string{"both/held", "both/discarded"} {
		photos.Put(t, key, patterned(key, 10))
		photos.Delete(t, key)
	}
	source.Await(t, servertest.Settled)
	photos.Remove(t, removed)
	_, err := source.Admin.Discard(t.Context(), schemas.Selection{Site: "flat", Bucket: "photos", Prefix: "both/discarded"})
	require.NoError(t, err)

	link.Inject(proxy.Rule{Match: proxy.Match{Prefix: "failed"}, Fault: proxy.Refuse})
	link.Inject(proxy.Rule{Match: proxy.Match{Prefix: "photos/both/superseded"}, Fault: proxy.Refuse})
	photos.Put(t, "failed", patterned("failed", fileSized))
	photos.Put(t, "both/superseded", patterned("older", 10))
	source.Await(t, servertest.Settled)
	link.Heal()
	photos.Put(t, "both/superseded", patterned("newer", 10))
	source.Await(t, servertest.Settled)
	_, err = source.Admin.Retry(t.Context(), schemas.Selection{Site: "flat"})
	require.NoError(t, err)
	source.Await(t, servertest.Settled)
	require.NotEmpty(t, runJob(t, source, schemas.JobSpec{Kind: schemas.JobVerify, Bucket: "photos", Site: "east"}))

	require.NoError(t, source.Admin.SetBandwidth(t.Context(), "flat", schemas.Bandwidth{BytesPerSecond: new(int64(1e6))}))
	require.NoError(t, source.Admin.SetPause(t.Context(), "east", schemas.Pause{Paused: true}))
	photos.Put(t, "pending", patterned("pending", fileSized))
	photos.SendParts(t, "open", patterned("open", fileSized), partSize)
	source.Await(t, func(overview schemas.Overview) bool { return overview.Unpublished == 0 })
}

// sampleMessages returns one message of each kind that the broker has.
func sampleMessages(t *testing.T, source *servertest.Server) (messages []message) {
	samples := map[string]message{}
	for _, topic := range []schemas.Topic{schemas.TopicReplication, schemas.TopicStatus, schemas.TopicFailed} {
		for _, partition := range dialPartitions(t, source, topic) {
			end, err := partition.ReadLastOffset()
			require.NoError(t, err)
			for range end {
				record, err := partition.ReadMessage(1 << 20)
				require.NoError(t, err)
				var about struct {
					Kind, Blob, Status string
					IsDeleteMarker     bool
				}
				require.NoError(t, json.Unmarshal(record.Value, &about))
				kind := fmt.Sprintf("%s %s%s", topic, about.Kind, about.Status)
				if about.Blob != "" || about.IsDeleteMarker {
					kind += "+"
				}
				// A key that needs escaping shows the most.
				if len(record.Key) > len(samples[kind].Key) {
					samples[kind] = message{Topic: topic, Key: string(record.Key), Value: string(record.Value)}
				}
			}
		}
	}
	kinds := slices.Sorted(maps.Keys(samples))
	require.Subset(t, kinds, []string{
		"replication replicate", "replication replicate+", "replication-failed FAILED", "replication-status FAILED", "replication-status COMPLETED",
		"replication-status COMPLETED+", "replication-status HELD+", "replication-status DISCARDED+", "replication-status SUPERSEDED",
		"replication rebalance+", "replication cleanup+",
	})
	for _, kind := range kinds {
		messages = append(messages, samples[kind])
	}
	return messages
}

func writeJSON[T inventory | []message](t *testing.T, path string, value T) {
	text, err := json.MarshalIndent(value, "", " ")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, append(text, '\n'), 0o644))
}

func forgetHostName(t *testing.T, database string) {
	db, err := sql.Open("sqlite", database)
	require.NoError(t, err)
	_, err = db.Exec(`UPDATE jobs SET owner = 'fixture'; VACUUM`)
	require.NoError(t, errors.Join(err, db.Close()))
}

// pack takes this machine's paths out of the records of mountpaths, and makes sure that nothing else has one.
func pack(t *testing.T, dir, path string) {
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := os.ReadFile(filepath.Join(dir, name))
		require.NoError(t, err)
		if json.Valid(text) {
			text = bytes.ReplaceAll(text, []byte(dir), []byte(placeholder))
		}
		require.False(t, bytes.Contains(text, []byte(filepath.Dir(dir))), "%s has a path of this machine", name)
		file, err := writer.Create(name)
		if err == nil {
			_, err = file.Write(text)
		}
		return err
	}))
	require.NoError(t, errors.Join(writer.Close(), os.WriteFile(path, archive.Bytes(), 0o644)))
}
