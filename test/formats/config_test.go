package formats

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

func fakeSecret(string) (string, bool) { return "fake-secret", true }

// A later set's config adds its keys in entries of their own, after these.
func TestConfigWithEveryKeyMeansWhatItDid(t *testing.T) {
	inEachSet(t, func(t *testing.T, s set) {
		loaded, err := config.Load(s.path(everyKeyConfig), fakeSecret)
		require.NoError(t, err)
		keys := config.KeyPair{AccessKey: config.NewSecret("FAKEACCESSKEY"), SecretKey: config.NewSecret("fake-secret")}
		const googleKey = `{"type": "service_account", "client_email": "fake@example.com", "private_key": "fake"}`
		require.NotNil(t, loaded.Locations[0].S3.Authorities)
		require.Equal(t, googleKey, strings.TrimSpace(loaded.Locations[4].GCP.Key.Reveal()))
		locations := []config.Location{
			{Name: "aws", Type: config.TypeS3, SizeLimit: 500e9, Zone: "east", S3: config.S3Details{
				Endpoint: "https://s3.example.com:8443", Region: "eu-west-1", Bucket: "backup", BucketMatch: true, PathStyle: true,
				Credentials: keys, SessionToken: config.NewSecret("fake-token"), Authorities: loaded.Locations[0].S3.Authorities,
				StorageClass: "STANDARD_IA", Encryption: "aws:kms", KMSKeyID: "alias/fake",
			}},
			{Name: "profile", Type: config.TypeS3, S3: config.S3Details{Region: "us-east-1", Bucket: "second", Profile: "backup"}},
			{Name: "chain", Type: config.TypeS3, S3: config.S3Details{Region: "us-east-1", Bucket: "third", DefaultCredentials: true}},
			{Name: "azure", Type: config.TypeAzure, Azure: config.AzureDetails{
				Endpoint: "https://blob.example.com", Account: "account", Key: config.NewSecret("fakefake"), Container: "backup", BucketMatch: true,
			}},
			{Name: "google", Type: config.TypeGCP, GCP: config.GCPDetails{
				Endpoint: "http://storage.example.com", Bucket: "backup", BucketMatch: true, Key: loaded.Locations[4].GCP.Key,
			}},
			{Name: "inline", Type: config.TypeGCP, GCP: config.GCPDetails{Bucket: "second", Key: config.NewSecret(googleKey)}},
			{Name: "disks", Type: config.TypeFile, SizeLimit: 500e6, File: config.FileDetails{Path: "/mnt/a", More: []string{"/mnt/b"}, Mirror: 2}},
			{Name: "rack", Type: config.TypeNode},
		}
		require.Equal(t, locations, loaded.Locations[:len(locations)])
		require.Equal(t, []config.Site{
			{Name: "aws", Location: locations[0], BandwidthLimit: 50e6, DeleteGuard: config.DeleteGuard{Limit: 1000, Window: 10 * time.Minute}},
			{Name: "azure", Location: locations[3], Default: true},
			{Name: "google", Location: locations[4]},
		}, loaded.Sites[:3])
		require.NotNil(t, loaded.Peers[0].Peer.Authorities)
		require.Equal(t, config.Site{Name: "paris", Peer: &config.Peer{
			Servers: []string{"https://paris.example.com:8000"}, Credentials: keys, Authorities: loaded.Peers[0].Peer.Authorities, Zone: "west", CompareInterval: time.Hour,
		}}, loaded.Peers[0])

		hashed := placement.NewConfig("hashed", "disks", "chain", "rack")
		hashed.Factor, hashed.WriteQuorum, hashed.Members[1].Weight, hashed.AutoRebalance = 3, 2, 2.5, false
		hashed.UnhealthyThreshold, hashed.DontCleanupTime, hashed.HealInterval, hashed.ReconcileInterval = 5*time.Minute, 24*time.Hour, 30*time.Second, 12*time.Hour
		even := placement.NewConfig("even", "disks", "aws")
		even.Placement, even.Members[1].Zone, even.AutoRebalance, even.RebalanceInterval, even.RebalanceThreshold = schemas.PlacementSpread, "east", false, time.Hour, 0.25
		packed := placement.NewConfig("packed", "local", "profile")
		packed.Placement, packed.AutoRebalance = schemas.PlacementPack, false
		require.Equal(t, []placement.Config{hashed, even, packed, placement.NewConfig("grown")}, loaded.Pools[:4])
	})
}
