package demo_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/demo"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// tour runs the demo on the files a, b and c, with a fault on the way to the destination.
func tour(t *testing.T, fault proxy.Rule) (string, error) {
	t.Helper()
	destination := servertest.Start(t, servertest.Options(t))
	site, link := destination.Site(t, demo.Site)
	site.Location.S3.Bucket = demo.DestinationBucket
	source := servertest.Start(t, servertest.Options(t, site))
	link.Inject(fault)

	folder := t.TempDir()
	for _, name := range []string{"a", "b", "c"} {
		require.NoError(t, os.WriteFile(filepath.Join(folder, name), []byte(name), 0o600))
	}
	files, err := demo.Folder(folder)
	require.NoError(t, err)
	var out strings.Builder
	err = demo.Run(t.Context(), demo.Options{
		Source:      demo.Endpoint{URL: source.Addresses.S3URL(), Key: source.Credentials.User},
		Destination: demo.Endpoint{URL: link.URL(), Key: destination.Credentials.User},
		Operator:    source.Admin,
		Broker:      source.Addresses.Kafka,
		StatusTopic: "backbeat-replication-status",
		Files:       files,
		Scratch:     t.TempDir(),
		Out:         terminal.NewPrinter(&out),
	})
	return out.String(), err
}

func TestOneFileThatComesBackDifferentFailsTheDemo(t *testing.T) {
	out, err := tour(t, proxy.Rule{
		Match: proxy.Match{Kind: proxy.Get, Prefix: "b"},
		Fault: func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = io.WriteString(w, "B") },
	})
	require.EqualError(t, err, "1 of 3 files did not come back as uploaded")
	require.Contains(t, out, "DIFFERENT b: its SHA-256 is")
	require.NotContains(t, out, "matches")
}

func TestRefusedReplicaFailsTheDemo(t *testing.T) {
	out, err := tour(t, proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: proxy.Refuse})
	require.ErrorContains(t, err, "3 replicas (3 B) FAILED: AccessDenied")
	require.NotContains(t, out, "COMPLETED")
}
