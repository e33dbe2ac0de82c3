package s3_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

// sharedConfig leaves the SDK no source of credentials but a config file with this text.
func sharedConfig(t *testing.T, text string) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	path := filepath.Join(t.TempDir(), "config")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	t.Setenv("AWS_CONFIG_FILE", path)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path+".absent")
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
}

func withProfile(name string) func(*s3.Options) {
	return func(o *s3.Options) {
		o.AccessKey, o.SecretKey, o.Profile, o.DefaultCredentials = "", "", name, name == ""
	}
}

// issuer serves credentials as a container's agent does.
func issuer(t *testing.T, handler http.HandlerFunc) {
	sharedConfig(t, "")
	t.Setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", serve(t, handler).Endpoint)
}

func numberedKeys(life time.Duration) http.HandlerFunc {
	var issued atomic.Int32
	return func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"AccessKeyId": "key-%d", "SecretAccessKey": "secret-%[1]d", "Token": "token-%[1]d", "Expiration": %q}`,
			issued.Add(1), time.Now().Add(life).Format(time.RFC3339))
	}
}

func TestProfileWinsOverTheEnvironmentWhichTheChainUses(t *testing.T) {
	sharedConfig(t, `[profile keys]
aws_access_key_id = from-keys
aws_secret_access_key = secret
[profile process]
credential_process = printf %s '{"Version":1,"AccessKeyId":"from-process","SecretAccessKey":"secret"}'
`)
	t.Setenv("AWS_ACCESS_KEY_ID", "from-")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	t.Setenv("AWS_REGION", "elsewhere")
	for _, profile := range []string{"keys", "process", ""} {
		site, requests := record(t, withProfile(profile))
		for name, call := range calls(t, site) {
			require.NoError(t, call(), name)
			require.Regexp(t, "Credential=from-"+profile+`/\d+/us-east-1/`, (<-requests).Header.Get("Authorization"), name)
		}
	}
	options := optionsFor("http://127.0.0.1:7480")
	withProfile("absent")(&options)
	require.ErrorContains(t, errorOf(s3.New(options)), `the profile "absent" is in neither`)
}

func TestEveryRequestIsSignedWithTheRenewedSession(t *testing.T) {
	issuer(t, numberedKeys(time.Second))
	site, requests := record(t, withProfile(""))
	session := 0
	for name, call := range calls(t, site) {
		session++
		require.NoError(t, call(), name)
		r := <-requests
		require.Equal(t, fmt.Sprint("token-", session), r.Header.Get("X-Amz-Security-Token"), name)
		requireSigned(t, r, fmt.Sprint("key-", session), fmt.Sprint("secret-", session), fmt.Sprint("token-", session))
	}
}

func TestSessionThatTheSiteCallsExpiredIsReplaced(t *testing.T) {
	issuer(t, numberedKeys(time.Hour))
	options := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if token := r.Header.Get("X-Amz-Security-Token"); token != "token-2" {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, "<Error><Code>ExpiredToken</Code><Message>%s is over</Message></Error>", token)
			return
		}
		accept(w, r)
	})
	options.SessionToken = "fixed"
	backendtest.RequireClass(t, schemas.Refused, put(t, newSite(t, options), nil))

	options.SessionToken = ""
	withProfile("")(&options)
	site := newSite(t, options)
	require.Contains(t, backendtest.RequireClass(t, schemas.Unavailable, put(t, site, nil)).Message, "[secret] is over")
	for range 2 {
		require.NoError(t, put(t, site, nil))
	}
}

func TestFailureToGetCredentialsIsAnOutageUnlessItWillLast(t *testing.T) {
	answer := func(status int) func(*testing.T) {
		return func(t *testing.T) {
			issuer(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "application/json")
				w.WriteHeader(status)
				fmt.Fprint(w, `{"code": "Injected", "message": "no"}`)
			})
		}
	}
	process := func(command string) func(*testing.T) {
		return func(t *testing.T) { sharedConfig(t, "[default]\ncredential_process = "+command+"\n") }
	}
	for name, c := range map[string]struct {
		want    schemas.Class
		arrange func(*testing.T)
	}{
		"IssuerBusy":     {schemas.Unavailable, answer(http.StatusServiceUnavailable)},
		"IssuerDenies":   {schemas.Refused, answer(http.StatusForbidden)},
		"ProcessFails":   {schemas.Unavailable, process("exit 1")},
		"ProcessGarbles": {schemas.Unavailable, process("echo " + secretKey)},
		"ProcessAbsent":  {schemas.Refused, process("./absent 2>/dev/null")},
	} {
		t.Run(name, func(t *testing.T) {
			c.arrange(t)
			site, requests := record(t, withProfile(""))
			for _, call := range []string{"Put", "Current"} {
				classed := backendtest.RequireClass(t, c.want, calls(t, site)[call]())
				require.Equal(t, "NoCredentials", classed.Code)
				require.NotContains(t, classed.Message, secretKey)
			}
			require.Empty(t, requests)
		})
	}
}
