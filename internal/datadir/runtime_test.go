package datadir

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
)

func TestRecordLivesFromAnnounceToClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data")
	_, err := Running(path)
	require.ErrorIs(t, err, ErrNotRunning)
	require.NoDirExists(t, path)

	d := open(t, path)
	for _, addresses := range []Addresses{{S3: ":1", Admin: ":2"}, {S3: ":3", Admin: ":4", Kafka: "127.0.0.1:5"}} {
		require.NoError(t, d.Announce(addresses, config.Credentials{}))
		running, err := Running(path)
		require.NoError(t, err)
		require.Equal(t, addresses, running.Addresses)
	}
	requireMode(t, 0o600, d.join(runtimeFile))

	require.NoError(t, d.Close())
	require.NoFileExists(t, d.join(runtimeFile))
}

func TestWildcardListenerIsReachedOnLoopback(t *testing.T) {
	for address, want := range map[string]string{
		"[::]:1": "http://127.0.0.1:1", "0.0.0.0:1": "http://127.0.0.1:1", ":1": "http://127.0.0.1:1",
		"[::1]:1": "http://[::1]:1", "192.0.2.1:1": "http://192.0.2.1:1",
	} {
		require.Equal(t, want, Addresses{S3: address}.S3URL())
	}
}

func TestShellReadsEnvScriptBackExactly(t *testing.T) {
	const secret = "it's \"$HOME\" `echo x` $(echo y) \\ ; *"
	d := open(t, filepath.Join(t.TempDir(), "Jo's $data"))
	require.NoError(t, d.Announce(Addresses{S3: "[::1]:8000"}, config.Credentials{User: keyPair("~key", secret)}))
	requireMode(t, 0o600, d.EnvPath())

	shell := exec.Command("sh", "-c", d.SourceCommand()+"; env")
	shell.Env = []string{"PATH=" + os.Getenv("PATH"), "AWS_SESSION_TOKEN=old"}
	out, err := shell.Output()
	require.NoError(t, err)
	for _, line := range []string{
		"AWS_ACCESS_KEY_ID=~key", "AWS_SECRET_ACCESS_KEY=" + secret, "AWS_ENDPOINT_URL=http://[::1]:8000",
		"AWS_REGION=us-east-1", "AWS_DEFAULT_REGION=us-east-1",
	} {
		require.Contains(t, string(out), line+"\n")
	}
	require.NotContains(t, string(out), "AWS_SESSION_TOKEN")
}

func TestFindAdminGivesTheFolderTokenOnlyToTheFolderServer(t *testing.T) {
	own, given := config.NewSecret("own"), config.NewSecret("given")
	live, idle := open(t, t.TempDir()), t.TempDir()
	require.NoError(t, live.Announce(Addresses{Admin: "[::]:2"}, config.Credentials{AdminToken: own}))
	for _, c := range []struct {
		folder      string
		given, want Admin
		cause       string
	}{
		{folder: live.Path(), want: Admin{URL: "http://127.0.0.1:2", Token: own}},
		{folder: live.Path(), given: Admin{Token: given}, want: Admin{URL: "http://127.0.0.1:2", Token: given}},
		{folder: live.Path(), given: Admin{URL: "http://localhost:2"}, want: Admin{URL: "http://127.0.0.1:2", Token: own}},
		{folder: live.Path(), given: Admin{URL: "http://far.example", Token: given}, want: Admin{URL: "http://far.example", Token: given}},
		{folder: live.Path(), given: Admin{URL: "http://far.example:2"}, cause: "set AFTERBEAT_ADMIN_TOKEN"},
		{folder: idle, given: Admin{Token: given}, want: Admin{URL: "http://127.0.0.1:8900", Token: given}},
		{folder: idle, given: Admin{URL: "http://127.0.0.1:2"}, cause: "set AFTERBEAT_ADMIN_TOKEN"},
		{folder: idle, cause: "no server is running on the data folder"},
	} {
		admin, err := FindAdmin(config.Settings{
			DataDir: c.folder, AdminListen: "127.0.0.1:8900", AdminURL: c.given.URL,
			Credentials: config.Credentials{AdminToken: c.given.Token},
		})
		require.Equal(t, c.want, admin)
		if c.cause == "" {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, c.cause)
		}
	}
}
