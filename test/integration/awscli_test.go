//go:build integration

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const rule = `{
  "Role": "arn:aws:iam::000000000000:role/replication",
  "Rules": [{
    "Status": "Enabled",
    "Priority": 1,
    "Filter": {},
    "DeleteMarkerReplication": {"Status": "Enabled"},
    "Destination": {"Bucket": "arn:aws:s3:::backup", "StorageClass": "ceph"}
  }]
}`

func TestAWSCLISyncsGosSourceToCephAndKcatReadsTheEvents(t *testing.T) {
	d := newDesk(t)
	require.NoError(t, os.WriteFile(filepath.Join(d.Dir, "rule.json"), []byte(rule), 0o600))
	// In a new home, Go would start a background process for its usage counters.
	d.shell(t, `go telemetry off`)
	for _, line := range []string{
		`aws s3 mb s3://photos`,
		`aws s3api put-bucket-versioning --bucket photos --versioning-configuration Status=Enabled`,
		`aws s3api put-bucket-replication --bucket photos --replication-configuration file://rule.json`,
		`aws s3 sync "$(go env GOROOT)/src" s3://photos/`,
		`afterbeat wait`,
	} {
		d.shell(t, line)
	}
	tree := filepath.Join(strings.TrimSpace(d.shell(t, `go env GOROOT`)), "src")
	d.requireTree(t, tree)
	requireServes(t, d.shell(t, `aws s3 presign s3://photos/go.mod`), filepath.Join(tree, "go.mod"))

	keys, replicas := files(t, tree), d.backup.List(t, "")
	require.Equal(t, len(keys), len(replicas), "versions at the site")
	cephIDs := map[string]string{}
	for _, replica := range replicas {
		cephIDs[replica.Key] = replica.ID
	}
	inParallel(t, keys, func(ctx context.Context, key string) error {
		head, err := d.photos.Client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &d.photos.Name, Key: &key})
		if err == nil && (head.ReplicationStatus != "COMPLETED" || head.Metadata["ceph-version-id"] != cephIDs[key]) {
			err = fmt.Errorf("HEAD shows %s with %v, and Ceph's version id is %s", head.ReplicationStatus, head.Metadata, cephIDs[key])
		}
		return err
	})
	require.Equal(t, "COMPLETED\t"+cephIDs["go.mod"]+"\n",
		d.shell(t, `aws s3api head-object --bucket photos --key go.mod --query '[ReplicationStatus, Metadata."ceph-version-id"]' --output text`))

	announced := map[string]string{}
	for line := range strings.Lines(d.shell(t, "kcat -b "+d.Addresses.Kafka+" -C -t backbeat-replication-status -e -q")) {
		var event schemas.StatusEvent
		require.NoError(t, json.Unmarshal([]byte(line), &event), line)
		require.Equal(t, schemas.Completed, event.Status, line)
		announced[event.Key] = event.DataStoreVersionID
	}
	require.Equal(t, cephIDs, announced)
}
