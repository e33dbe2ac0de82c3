package formats

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// inventory is all that a server shows of what it holds, a line for each thing, in words that no later field changes.
type inventory []string

func (i *inventory) add(format string, args ...any) { *i = append(*i, fmt.Sprintf(format, args...)) }

func takeInventory(t *testing.T, s *servertest.Server) (i inventory) {
	buckets, err := s.Bucket("").Client.ListBuckets(t.Context(), &s3.ListBucketsInput{})
	require.NoError(t, err)
	for _, listed := range buckets.Buckets {
		b := s.Bucket(*listed.Name)
		i.addSettings(t, b)
		for _, version := range b.Contents(t, "") {
			i.addVersion(t, s, b, version)
		}
		i.addUploads(t, b)
	}
	i.addOperatorsView(t, s)
	// The embedded broker lets old events expire, and keeps counting from where it was.
	for _, topic := range []schemas.Topic{schemas.TopicStatus, schemas.TopicFailed} {
		for number, partition := range dialPartitions(t, s, topic) {
			end, err := partition.ReadLastOffset()
			require.NoError(t, err)
			i.add("topic %s, partition %d: ends at %d", topic, number, end)
		}
	}
	return i
}

func (i *inventory) addSettings(t *testing.T, b bucket.Bucket) {
	versioning, err := b.Client.GetBucketVersioning(t.Context(), &s3.GetBucketVersioningInput{Bucket: &b.Name})
	require.NoError(t, err)
	i.add("bucket %s: versioning %q", b.Name, versioning.Status)
	// Most buckets have no rules, and the inventory shows it if one has lost them.
	if replication, err := b.Client.GetBucketReplication(t.Context(), &s3.GetBucketReplicationInput{Bucket: &b.Name}); err == nil {
		for _, rule := range replication.ReplicationConfiguration.Rules {
			i.add("bucket %s: rule %s for %q to %s, markers %s", b.Name, rule.Status, aws.ToString(rule.Filter.Prefix), rule.Destination.StorageClass, rule.DeleteMarkerReplication.Status)
		}
	}
}

func digest(body []byte) string {
	return fmt.Sprintf("%d bytes, SHA-256 %x", len(body), sha256.Sum256(body))
}

func (i *inventory) addVersion(t *testing.T, s *servertest.Server, b bucket.Bucket, v bucket.Version) {
	name := fmt.Sprintf("%s/%s %s", b.Name, v.Key, v.ID)
	if !v.Marker {
		h := v.Headers
		i.add("%s: %s", name, digest(v.Body))
		i.add("%s: headers %v, metadata %v, tags %v", name,
			[]string{h.ContentType, h.ContentEncoding, h.ContentDisposition, h.ContentLanguage, h.CacheControl}, v.Metadata, v.Tags)
	}
	for page, err := range s.Admin.Explain(t.Context(), b.Name, v.Key, v.ID) {
		require.NoError(t, err)
		for _, explained := range page.Versions {
			i.add("%s: marker %t, ETag %s, modified %s, pool %s", name, explained.IsDeleteMarker, explained.ETag, explained.LastModified.UTC().Format(time.RFC3339Nano), explained.Pool)
			for _, c := range explained.Copies {
				i.add("%s: %d blobs on %s", name, c.Blobs, c.Location)
			}
			for _, replica := range explained.Replicas {
				i.add("%s: %s at %s as %s", name, replica.Status, replica.Site, replica.VersionID)
			}
		}
	}
}

func (i *inventory) addUploads(t *testing.T, b bucket.Bucket) {
	uploads, err := b.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &b.Name})
	require.NoError(t, err)
	for _, upload := range uploads.Uploads {
		parts, err := b.Client.ListParts(t.Context(), &s3.ListPartsInput{Bucket: &b.Name, Key: upload.Key, UploadId: upload.UploadId})
		require.NoError(t, err)
		for _, part := range parts.Parts {
			i.add("%s/%s: upload %s has part %d of %d bytes", b.Name, *upload.Key, *upload.UploadId, *part.PartNumber, *part.Size)
		}
	}
}

func (i *inventory) addOperatorsView(t *testing.T, s *servertest.Server) {
	overview, err := s.Admin.Overview(t.Context())
	require.NoError(t, err)
	for _, site := range overview.Sites {
		i.add("site %s: paused %t, limit %d, %d pending, %d failed, %d held, %d completed",
			site.Site, site.Paused, site.BandwidthLimit, site.Pending.Count, site.Failed.Count, site.Held.Count, site.Completed.Count)
	}
	for _, disks := range overview.Disks {
		for _, mountpath := range disks.Mountpaths {
			i.add("mountpath %s: %s, mirror %d", filepath.Base(mountpath.Path), mountpath.State, disks.Mirror)
		}
	}
	for page, err := range s.Admin.Keys(t.Context()) {
		require.NoError(t, err)
		for _, key := range page.Keys {
			i.add("key %s: service %t, read-only %t, buckets %v", key.AccessKey, key.Service, key.ReadOnly, key.Buckets)
		}
	}
	jobs, err := s.Admin.Jobs(t.Context())
	require.NoError(t, err)
	for _, job := range jobs.Jobs {
		if job.Automatic {
			continue
		}
		i.add("job %s: %s %s, %d done", job.ID, job.Kind, job.State, job.Progress.Done.Count)
		for page, err := range s.Admin.Findings(t.Context(), job.ID) {
			require.NoError(t, err)
			for _, finding := range page.Findings {
				i.add("job %s: %s %s", job.ID, finding.Kind, finding.Key)
			}
		}
	}
}

func dialPartitions(t *testing.T, s *servertest.Server, topic schemas.Topic) (conns []*kafka.Conn) {
	const embeddedPartitions = 4
	for partition := range embeddedPartitions {
		conn, err := kafka.DialLeader(t.Context(), "tcp", s.Addresses.Kafka, "backbeat-"+string(topic), partition)
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		require.NoError(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
		conns = append(conns, conn)
	}
	return conns
}
