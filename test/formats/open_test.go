package formats

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestDataFolderOpensWholeAndFinishesItsWork(t *testing.T) {
	inEachSet(t, func(t *testing.T, s set) { s.requireServed(t, s.unpack(t), "") })
}

// patterned returns an object that its key and size decide, and that compresses well.
func patterned(key string, size int) bucket.Object {
	return bucket.Object{Body: bytes.Repeat([]byte(key+"\n"), size)[:size], Headers: bucket.Headers{ContentType: "text/plain"}}
}

// fileSized is too large to be kept in the metadata.
const fileSized = 70 << 10

func (s set) requireServed(t *testing.T, dir, database string) {
	far, sites := startFarSide(t)
	options := s.options(t, dir, sites)
	options.Settings.DatabaseURL = config.NewSecret(database)
	source := servertest.Start(t, options)
	require.Equal(t, readJSON[inventory](t, s.path(inventoryFile)), takeInventory(t, source))
	// A read is content with one good copy.
	require.Empty(t, runJob(t, source, schemas.JobSpec{Kind: schemas.JobScrub, DryRun: true}))

	reader := bucket.Open(harness.Endpoint{URL: source.Addresses.S3URL(), AccessKey: readerKey, SecretKey: readerSecret}, "photos")
	require.NotEmpty(t, reader.List(t, ""))
	photos := bucket.Open(harness.Endpoint{URL: source.Addresses.S3URL(), AccessKey: userKey, SecretKey: userSecret}, "photos")
	completeUpload(t, photos)
	require.NoError(t, source.Admin.SetPause(t.Context(), "east", schemas.Pause{}))
	_, err := source.Admin.Retry(t.Context(), schemas.Selection{Site: "east"})
	require.NoError(t, err)
	source.Await(t, servertest.Settled)
	arrived := map[string]string{}
	for _, version := range far.Bucket("east").Contents(t, "") {
		arrived[version.Key] = digest(version.Body)
	}
	want := map[string]string{}
	for _, key := range []string{"failed", "open", "pending"} {
		want[key] = digest(patterned(key, fileSized).Body)
	}
	require.Equal(t, want, arrived)
}

func completeUpload(t *testing.T, b bucket.Bucket) {
	uploads, err := b.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &b.Name})
	require.NoError(t, err)
	upload := uploads.Uploads[0]
	parts, err := b.Client.ListParts(t.Context(), &s3.ListPartsInput{Bucket: &b.Name, Key: upload.Key, UploadId: upload.UploadId})
	require.NoError(t, err)
	_, err = b.Client.CompleteMultipartUpload(t.Context(), &s3.CompleteMultipartUploadInput{
		Bucket: &b.Name, Key: upload.Key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: parts.Parts[0].PartNumber, ETag: parts.Parts[0].ETag}}},
	})
	require.NoError(t, err)
}

// runJob returns a job's findings once it has completed.
func runJob(t *testing.T, s *servertest.Server, spec schemas.JobSpec) (findings []schemas.Finding) {
	job, err := s.Admin.StartJob(t.Context(), spec)
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		job, err = s.Admin.Job(t.Context(), job.ID)
		require.NoError(c, err)
		require.True(c, job.State.Ended())
	})
	require.Equal(t, schemas.JobCompleted, job.State, job.Error)
	for page, err := range s.Admin.Findings(t.Context(), job.ID) {
		require.NoError(t, err)
		findings = append(findings, page.Findings...)
	}
	return findings
}

// message is a record of a topic, byte for byte.
type message struct {
	Topic schemas.Topic `json:"topic"`
	Key   string        `json:"key"`
	Value string        `json:"value"`
}

func TestMessagesMeetTodaysSchemasAndKeepEveryField(t *testing.T) {
	inEachSet(t, func(t *testing.T, s set) {
		compiler := jsonschema.NewCompiler()
		compiler.AssertFormat()
		messages := readJSON[[]message](t, s.path(messagesFile))
		require.NotEmpty(t, messages)
		for _, m := range messages {
			schema, err := compiler.Compile("../../schemas/" + string(m.Topic) + ".schema.json")
			require.NoError(t, err)
			value, err := jsonschema.UnmarshalJSON(bytes.NewReader([]byte(m.Value)))
			require.NoError(t, err)
			require.NoError(t, schema.Validate(value), m.Value)
			if m.Topic == schemas.TopicReplication {
				entry := requireKeepsFields[schemas.Entry](t, m.Value)
				require.Equal(t, m.Key, string(schemas.RecordKey(entry.Bucket, entry.Key)))
			} else {
				event := requireKeepsFields[schemas.StatusEvent](t, m.Value)
				require.Equal(t, m.Key, string(schemas.RecordKey(event.Bucket, event.Key)))
			}
		}
	})
}

// requireKeepsFields lets today's type have more fields than the message, and no fewer.
func requireKeepsFields[T schemas.Entry | schemas.StatusEvent](t *testing.T, value string) (decoded T) {
	require.NoError(t, json.Unmarshal([]byte(value), &decoded))
	again, err := json.Marshal(decoded)
	require.NoError(t, err)
	var was, is map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(value), &was))
	require.NoError(t, json.Unmarshal(again, &is))
	require.Subset(t, is, was)
	return decoded
}
