package datadir

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
)

func TestCredentialsAreMadeOnceAndDistinct(t *testing.T) {
	d := open(t, t.TempDir())
	first, err := d.Credentials(config.Credentials{})
	require.NoError(t, err)
	require.NoError(t, d.Close())
	text, err := os.ReadFile(d.join(credentialsFile))
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(d.join(credentialsFile), append([]byte("\ufeff"), text...), privateFile))
	again, err := open(t, d.Path()).Credentials(config.Credentials{})
	require.NoError(t, err)
	require.Equal(t, first, again)

	other, err := open(t, t.TempDir()).Credentials(config.Credentials{})
	require.NoError(t, err)
	seen := map[config.Secret]bool{}
	for _, c := range []config.Credentials{first, other} {
		for _, secret := range []config.Secret{c.User.AccessKey, c.User.SecretKey, c.Service.AccessKey, c.Service.SecretKey, c.AdminToken} {
			require.Regexp(t, `^[A-Za-z0-9]{20,40}$`, secret.Reveal())
			seen[secret] = true
		}
	}
	require.Len(t, seen, 10)
}

func TestGivenCredentialsWinForOneRunAndAreNotKept(t *testing.T) {
	d := open(t, t.TempDir())
	given := config.Credentials{User: keyPair("user", "a"), Service: keyPair("service", "b"), AdminToken: config.NewSecret("c")}
	all, err := d.Credentials(given)
	require.NoError(t, err)
	require.Equal(t, given, all)
	require.NoFileExists(t, d.join(credentialsFile))

	mixed, err := d.Credentials(config.Credentials{User: given.User})
	require.NoError(t, err)
	kept, err := d.Credentials(config.Credentials{})
	require.NoError(t, err)
	require.Equal(t, config.Credentials{User: given.User, Service: kept.Service, AdminToken: kept.AdminToken}, mixed)
	require.False(t, kept.User.Overlaps(given.User))

	_, err = d.Credentials(config.Credentials{User: kept.Service})
	require.ErrorContains(t, err, "must differ")
}

func TestUnreadableCredentialsAreNeverReplaced(t *testing.T) {
	d := open(t, t.TempDir())
	for content, cause := range map[string]string{
		``:                                       "delete it to get new credentials",
		`{"version": 1, "secretKey": "hunter2"}`: "damaged",
		`{"version": 1, "secretKey": hunter2}`:   "damaged",
		`{"version": 2, "secretKey": []}`:        "upgrade",
	} {
		require.NoError(t, os.WriteFile(d.join(credentialsFile), []byte(content), 0o600))
		_, err := d.Credentials(config.Credentials{})
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), "hunter2")
		after, err := os.ReadFile(d.join(credentialsFile))
		require.NoError(t, err)
		require.Equal(t, content, string(after))
	}
}
