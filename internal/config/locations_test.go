package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/placement"
)

const serviceKey = `{"type": "service_account", "client_email": "a@example.com", "private_key": "` + hidden + `"}`

func TestEachTypeOfLocationIsRead(t *testing.T) {
	config, err := loadText(t, sample(t, "clouds.yaml"))
	require.NoError(t, err)
	want := []Location{
		{Name: "aws", Type: TypeS3, S3: S3Details{
			Region: "us-east-1", Bucket: "backup", Profile: "backup", StorageClass: "STANDARD_IA", Encryption: "aws:kms", KMSKeyID: "alias/backup",
		}},
		{Name: "blue", Type: TypeAzure, Azure: AzureDetails{
			Endpoint: "http://127.0.0.1:10000/account", Account: "account", Key: NewSecret(hidden + "="), Container: "backup", BucketMatch: true,
		}},
		{Name: "google", Type: TypeGCP, GCP: GCPDetails{Bucket: "backup", DefaultCredentials: true}},
		{Name: "nfs", Type: TypeFile, File: FileDetails{Path: "/mnt/shared"}},
	}
	require.Equal(t, want, config.Locations)
	require.Equal(t, []Site{{Name: "aws", Default: true, Location: want[0]}, {Name: "blue", Default: false, Location: want[1]}, {Name: "google", Default: false, Location: want[2]}}, config.Sites)
	require.Equal(t, []placement.Config{placement.NewConfig("default", "aws"), placement.NewConfig("near", "local")}, config.Pools)
}

func TestShortFormsOfDetails(t *testing.T) {
	config, err := loadText(t, edit(t, sample(t, "clouds.yaml"),
		"credentials: default", "credentials: {key: '"+serviceKey+"'}", "credentialsProfile: backup", "credentials: default",
		"aws:kms", "true", "kmsKeyId", "#", "azureStorageEndpoint", "#"))
	require.NoError(t, err)
	require.True(t, config.Locations[0].S3.DefaultCredentials)
	require.Equal(t, "AES256", config.Locations[0].S3.Encryption)
	require.Equal(t, "https://account.blob.core.windows.net", config.Locations[1].Azure.Endpoint)
	require.Equal(t, GCPDetails{Bucket: "backup", Key: NewSecret(serviceKey)}, config.Locations[2].GCP)
}

func TestRelativePathsStartAtTheConfigFile(t *testing.T) {
	dir := t.TempDir()
	text := edit(t, sample(t, "clouds.yaml"), "credentials: default", "credentials: {keyFile: key.json}", "/mnt/shared", "disk")
	require.NoError(t, os.WriteFile(filepath.Join(dir, "a.yaml"), []byte(text), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "key.json"), []byte(serviceKey), 0o600))
	config, err := Load(filepath.Join(dir, "a.yaml"), lookup)
	require.NoError(t, err)
	require.Equal(t, serviceKey, config.Locations[2].GCP.Key.Reveal())
	require.Equal(t, filepath.Join(dir, "disk"), config.Locations[3].File.Path)
}

func TestEachFaultOfALocationOrPoolIsOneProblem(t *testing.T) {
	const profile, google = "credentialsProfile: backup", "credentials: default"
	for _, c := range []struct {
		line  int
		cause string
		edits []string
	}{
		{6, "did you mean credentialsProfile?", []string{"credentialsProfile", "credentialProfile"}},
		{6, "are both given", []string{profile, profile + "\n      credentials: default"}},
		{6, "or be the word default", []string{profile, "credentials: ${SECRET}"}},
		{7, "not the name of a storage class", []string{"standard_ia", "very cold"}},
		{7, "caFile cannot be read: no such file", []string{"storageClass: standard_ia", "caFile: ${SECRET}"}},
		{7, "caFile holds no certificate", []string{"storageClass: standard_ia", "caFile: afterbeat.yaml"}},
		{8, "must be AES256", []string{"aws:kms", "kms"}},
		{9, "kmsKeyId needs serverSideEncryption: aws:kms", []string{"aws:kms", "AES256"}},

		{13, "has a path", []string{"10000/account/", "10000/account/backup"}},
		{13, "has a path or a query", []string{"10000/account/", "10000/?sig=" + hidden}},
		{14, "not an account's name", []string{"Name: account", "Name: My-Account"}},
		{15, "not a connection string", []string{"${SECRET}=", "AccountKey=${SECRET};"}},
		{16, "not a container's name", []string{"azureContainerName: backup", "azureContainerName: a--b"}},

		{21, "mpuBucketName is not needed", []string{"gcpEndpoint", "mpuBucketName"}},
		{20, "details has no credentials", []string{google, ""}},
		{23, "use type aws_s3", []string{google, `credentials: {accessKey: a, secretKey: "${SECRET}"}`}},
		{23, "HMAC keys are not supported", []string{google, profile}},
		{23, "holds the fields of a key", []string{google, "credentials: " + serviceKey}},
		{23, "keyFile is not a path", []string{google, "credentials: {keyFile: '" + serviceKey + "'}"}},
		{23, "does not hold a service account's key", []string{google, `credentials: {key: "${SECRET}"}`}},
		{23, "keep one", []string{google, "credentials: {key: a, keyFile: b}"}},

		{26, "is the same folder as another", []string{"/mnt/shared", "/a, /a/b"}},
		{26, "mountpaths is empty", []string{"/mnt/shared", ""}},
		{26, "must be a list", []string{"[/mnt/shared]", "/mnt/shared"}},
		{26, "is above the number of mountpaths", []string{"mirror: 1", "mirror: 2"}},
		{24, "has the name of a pool", []string{"nfs:", "default:", "default: {l", "main: {l"}},
		{30, "not a site", []string{"google, type: gcp", "nfs, type: file"}},

		{32, `unknown location "asw" (have: local, aws, blue, google, nfs)`, []string{"[aws]", "[asw]"}},
		{32, "archive storageClass", []string{"standard_ia", "deep_archive"}},
		{33, "has the name of a location", []string{"near:", "NFS:"}},
		{33, "means default", []string{"near:", "us-east-1:"}},
		{33, "has no locations", []string{"{locations: [local]}", "{}"}},
	} {
		t.Run(c.cause, func(t *testing.T) {
			problems := problemsOf(t, edit(t, sample(t, "clouds.yaml"), c.edits...))
			require.Len(t, problems, 1)
			require.Contains(t, problems[0].Message, c.cause)
			require.Equal(t, c.line, problems[0].Line)
		})
	}
}
