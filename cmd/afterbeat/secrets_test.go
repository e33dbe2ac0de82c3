package main

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// hush is in every secret that these tests choose, so that a part of one is found too. It is valid base64.
const hush = "Hush5ecretXY"

// vault has the secrets that the program makes itself.
type vault struct {
	mu      sync.Mutex
	secrets []string
}

func (v *vault) add(secret string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.secrets = append(v.secrets, secret)
}

func (v *vault) requireAbsent(t *testing.T, where, text string) {
	t.Helper()
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, secret := range append(v.secrets, hush) {
		if at := strings.Index(text, secret); at >= 0 {
			t.Errorf("%s shows a secret: %q", where, text[max(at-200, 0):at+len(secret)])
			return
		}
	}
}

// startTattler starts a server that refuses each request in its sender's protocol, and quotes its credentials.
// Below /granting it hands out Google's tokens.
func startTattler(t *testing.T, v *vault) string {
	signature := regexp.MustCompile(`(Signature=|SharedKey \w+:|Bearer |assertion=)([^\s&,]+)`)
	tattler := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path == "/granting" {
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"access_token":"ya29.%s","expires_in":3600}`, hush)
			return
		}
		proof := signature.FindStringSubmatch(r.Header.Get("Authorization") + " " + string(body))
		v.add(proof[2][:min(len(proof[2]), 40)])
		quoted := "you sent " + r.Header.Get("X-Amz-Security-Token") + " " + proof[0]
		w.Header().Set("X-Ms-Error-Code", "AuthenticationFailed")
		w.WriteHeader(http.StatusForbidden)
		switch {
		case strings.HasPrefix(r.URL.Path, "/_/"):
			fmt.Fprintf(w, `{"class":%q,"code":"AccessDenied","message":%q}`, schemas.Refused, "not peer-"+hush+", "+quoted)
		case proof[1] == "assertion=":
			fmt.Fprintf(w, `{"error":"invalid_grant","error_description":%q}`, quoted)
		case proof[1] == "Bearer ":
			fmt.Fprintf(w, `{"error":{"code":403,"message":%q}}`, quoted)
		case proof[1] == "Signature=":
			fmt.Fprintf(w, "<Error><Code>AccessDenied</Code><Message>not s3-%s, %s</Message></Error>", hush, quoted)
		default:
			fmt.Fprintf(w, "<Error><Code>AuthenticationFailed</Code><Message>not %s, %s</Message></Error>", hush, quoted)
		}
	}))
	t.Cleanup(tattler.Close)
	return tattler.URL
}

// startRedisWithoutAuth answers as a Redis does whose AUTH command has been renamed.
func startRedisWithoutAuth(t *testing.T) string {
	listener, err := net.Listen("tcp", servertest.FreePort)
	require.NoError(t, err)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		serving.Wait()
	})
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() {
				defer conn.Close()
				command := make([]byte, 4096)
				for n, err := conn.Read(command); err == nil; n, err = conn.Read(command) {
					fmt.Fprintf(conn, "-ERR unknown command, with args beginning with: %s\r\n", strings.Fields(string(command[:n])))
				}
			})
		}
	})
	return listener.Addr().String()
}

func googleKey(t *testing.T, v *vault, tokenURL string) string {
	key, err := rsa.GenerateKey(rand.Reader, 1024) // the least that Go allows, and the quickest
	require.NoError(t, err)
	text := string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))
	v.add(strings.Split(text, "\n")[5])
	return fmt.Sprintf(`{"type":"service_account","client_email":"replicas@example.com","token_uri":%q,"private_key":%q}`, tokenURL, text)
}

// everySecret is a config with each kind of secret, for stores at %[1]s and with Google's keys as %[2]q and %[3]q.
const everySecret = `locationConstraints:
  aws:
    type: aws_s3
    details:
      awsEndpoint: %[1]s
      pathStyle: true
      bucketName: aws
      credentials:
        accessKey: access
        secretKey: s3-` + hush + `
        sessionToken: token-` + hush + `
  azure:
    type: azure
    details:
      azureStorageEndpoint: %[1]s
      azureStorageAccountName: account
      azureStorageAccessKey: ` + hush + `
      azureContainerName: azure
  google:
    type: gcp
    details:
      gcpEndpoint: %[1]s
      bucketName: google
      credentials:
        key: %[2]q
  tokenless:
    type: gcp
    details: {gcpEndpoint: %[1]q, bucketName: tokenless, credentials: {key: %[3]q}}
replicationEndpoints:
  - {site: aws, type: aws_s3}
  - {site: azure, type: azure}
  - {site: google, type: gcp}
  - {site: tokenless, type: gcp}
  - {site: peer, servers: [%[1]q], credentials: {accessKey: access, secretKey: peer-` + hush + `}}
`

func TestNoSecretShowsAnywhereWhileEverythingRefusesAndQuotesIt(t *testing.T) {
	var v vault
	far, folder := startTattler(t, &v), t.TempDir()
	sites := []string{"aws", "azure", "google", "tokenless", "peer"}
	file := writeConfig(t, fmt.Sprintf(everySecret, far, googleKey(t, &v, far+"/granting"), googleKey(t, &v, far+"/refusing")))
	// The node has another service key, and so refuses the gateway too.
	node := begin(t, "node", "--node-name", "n1", "--data-dir", t.TempDir(), "--node-listen", servertest.FreePort, "--admin-listen", servertest.FreePort,
		"--gossip-listen", servertest.FreePort, "--log-level", "trace", "--gossip-key", "gossip-"+hush, "--service-access-key", "service", "--service-secret-key", "node-"+hush)
	node.stdout.await(t, "Admin")
	seed := regexp.MustCompile(`Gossip +(\S+)`).FindStringSubmatch(node.stdout.String())[1]
	up := begin(t, upArgs(folder, "--log-level", "trace", "--gossip-key", "gossip-"+hush, "--service-access-key", "service", "--service-secret-key", "service-"+hush,
		"--config", file, "--attempts", "1", "--gossip-join", seed, "--access-key", "root", "--secret-key", "root-"+hush,
		"--admin-token", "admin-"+hush, "--redis-url", "redis://:redis-"+hush+"@"+startRedisWithoutAuth(t))...)
	up.stdout.await(t, "Next,")
	running, err := datadir.Running(folder)
	require.NoError(t, err)
	operate := func(args ...string) (i *invocation) {
		i = begin(t, append(args, "--data-dir", folder)...)
		<-i.ended
		return i
	}

	created := decoded[schemas.CreatedKey](t, operate("key", "create", "uploader", "--json"), exitDone)
	v.add(created.SecretKey)
	endpoint := harness.Endpoint{URL: running.S3URL(), AccessKey: created.AccessKey, SecretKey: created.SecretKey}
	photos := bucket.Open(endpoint, "photos")
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: strings.Join(sites, ",")})
	photos.Put(t, "cat", bucket.Random(10))
	for _, home := range sites[:3] {
		b := bucket.Open(endpoint, "in-"+home)
		if err = b.TryCreate(t.Context(), home); err == nil {
			_, err = b.TryPut(t.Context(), "cat", bucket.Random(10))
		}
		require.Error(t, err)
		v.requireAbsent(t, "a write to "+home, err.Error())
	}
	for key, lifetime := range map[string]time.Duration{"cat": time.Hour, "absent": time.Hour, "expired": time.Nanosecond} {
		link, err := s3.NewPresignClient(photos.Client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: &photos.Name, Key: aws.String(key)}, s3.WithPresignExpires(lifetime))
		require.NoError(t, err)
		_, signature, _ := strings.Cut(link.URL, "X-Amz-Signature=")
		v.add(signature[:64])
		for _, url := range []string{link.URL, link.URL + "&torn=1", strings.Replace(link.URL, "/photos/", "/_/backbeat/data/photos/", 1), strings.Replace(link.URL, running.S3URL(), running.AdminURL(), 1)} {
			body, _ := harness.Get(t.Context(), url)
			v.requireAbsent(t, "the answer to a presigned URL", string(body))
		}
	}
	servertest.Eventually(t, func(c *assert.CollectT) {
		require.Equal(c, len(sites), strings.Count(operate("failed", "list", "--json").stdout.String(), "you sent"))
		require.Contains(c, operate("location", "nodes", "--json").stdout.String(), "AccessDenied")
		require.Contains(c, topicsIn(c, folder), "you sent")
	})

	awaitAnswer(t, running.AdminURL()+"/readyz", http.StatusOK, "with args beginning")

	lines := []string{"status", "wait --timeout 0", "failed list", "explain s3://photos/cat", "key list", "key delete " + created.SecretKey, "location nodes",
		"consistency s3://photos", "config check --probe --config " + file, "status --admin-token wrong-" + hush}
	var job string
	for _, site := range sites {
		job = decoded[schemas.Job](t, operate("verify", "s3://photos", "--detach", "--json", "--site", site), exitDone).ID
		lines = append(lines, "job show "+job)
	}
	for _, line := range append(lines, "job list") {
		for _, form := range []string{"", " --json"} {
			i := operate(strings.Fields(line + form)...)
			require.NotEmpty(t, i.stdout.String()+i.stderr.String(), line)
			v.requireAbsent(t, line+form, i.stdout.String()+i.stderr.String())
		}
	}
	fill := strings.NewReplacer("{site}", "aws", "{id}", job, "{bucket}", "photos", "{key}", "cat", "{type}", "failures", "/explain", "/explain?bucket=photos&key=cat")
	for _, route := range admin.Routes(admin.NewHandler(admin.Options{})) {
		if path, reads := strings.CutPrefix(route, "GET "); reads {
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, running.AdminURL()+fill.Replace(path), nil)
			require.NoError(t, err)
			request.Header.Set("Authorization", "Bearer admin-"+hush)
			response, err := http.DefaultClient.Do(request)
			require.NoError(t, err)
			body, err := io.ReadAll(response.Body)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			require.Equal(t, http.StatusOK, response.StatusCode, "%s: %s", route, body)
			v.requireAbsent(t, route, string(body))
		}
	}

	for name, role := range map[string]*invocation{"up": up, "node": node} {
		role.interrupt()
		stdout, stderr := role.exits(t, exitDone)
		v.requireAbsent(t, "the output of "+name, stdout+stderr)
	}
	require.Contains(t, up.stderr.String(), "you sent")
	v.requireAbsent(t, "the topics", topicsIn(t, folder))
	stored, err := os.ReadFile(filepath.Join(folder, "metadata", "afterbeat.db"))
	require.NoError(t, err)
	require.Contains(t, string(stored), "you sent")
	v.requireAbsent(t, "the metadata", strings.ReplaceAll(string(stored), created.SecretKey, ""))
}

// topicsIn returns all that the embedded broker has written. Messages are not compressed.
func topicsIn(t require.TestingT, folder string) (all string) {
	files := os.DirFS(filepath.Join(folder, "broker"))
	names, err := fs.Glob(files, "partitions/*/*")
	require.NoError(t, err)
	for _, name := range names {
		text, err := fs.ReadFile(files, name)
		require.NoError(t, err)
		all += string(text)
	}
	return all
}

func TestNoSecretShowsWhileTheServicesAreOutOfReach(t *testing.T) {
	nowhere, probes := servertest.Reserve(t), servertest.Reserve(t)
	kafka := "--kafka-brokers " + nowhere + " --kafka-sasl-mechanism plain --kafka-sasl-username me --kafka-sasl-password " + hush
	for line, missing := range map[string]string{
		"populator --database-url postgres://me:" + hush + "@" + nowhere + "/d " + kafka:                                                                                       "metadata",
		"populator --database-url postgres://" + nowhere + "/d?user=me&password=" + hush + "&sslpassword=" + hush + " " + kafka:                                                "metadata",
		"processor --gateway-url http://" + nowhere + " --service-access-key a --service-secret-key " + hush + " --redis-url redis://me:" + hush + "@" + nowhere + " " + kafka: "kafka",
	} {
		role := begin(t, strings.Fields(line+" --log-level trace --admin-listen "+probes)...)
		role.stderr.await(t, "connection refused")
		shown := awaitAnswer(t, "http://"+probes+"/readyz", http.StatusServiceUnavailable, missing) + awaitAnswer(t, "http://"+probes+"/metrics", http.StatusOK)
		role.interrupt()
		stdout, stderr := role.exits(t, exitDone)
		require.NotContains(t, shown+stdout+stderr, hush, line)
	}
}

func TestMistypedCommandOrSettingIsRefusedWithoutItsSecret(t *testing.T) {
	t.Chdir(t.TempDir())
	pasted := base64.StdEncoding.EncodeToString([]byte("-----BEGIN PRIVATE KEY-----\n")) + hush
	mistakes := [][]string{
		{"-secret-key=" + hush}, {"---secret-key=" + hush}, {"--secret-key " + hush}, {"--secret-key:" + hush}, {"--secret-kye=" + hush}, {"--secret-key=", hush},
		{"--access-key", "a/" + hush, "--secret-key", hush}, {"--admin-token", "a " + hush}, {"--gossip-key", hush},
		{"--tls-cert", pasted, "--tls-key", pasted},
		{"--kafka-brokers", "me:" + hush + "@127.0.0.1:1"}, {"--gateway-url", "http://me:" + hush + "@127.0.0.1:1"},
	}
	for _, url := range []string{"me:%s@127.0.0.1:1", "S://me:a@%s@127.0.0.1:1", "S://me:a/%s@127.0.0.1:1", "S://127.0.0.1:1/0&password=%s", "S://127.0.0.1:1/0;Password=%s", "S://127.0.0.1:1,password=%s"} {
		url = fmt.Sprintf(url, hush)
		mistakes = append(mistakes, []string{"--database-url", strings.Replace(url, "S:", "postgres:", 1)}, []string{"--redis-url", strings.Replace(url, "S:", "redis:", 1)})
	}
	for _, mistake := range mistakes {
		i := begin(t, append([]string{"config", "check"}, mistake...)...)
		<-i.ended
		assert.Equal(t, exitUsage, i.code, mistake)
		assert.NotContains(t, i.stdout.String()+i.stderr.String(), hush)
	}
	for _, command := range []string{"AFTERBEAT_SECRET_KEY=" + hush, "up --secret-key " + hush} {
		_, stderr := begin(t, command).exits(t, exitUsage)
		assert.NotContains(t, stderr, hush)
	}
}

func TestNoSlipInAConfigShowsItsSecrets(t *testing.T) {
	const endpoint = "http://127.0.0.1:1"
	key := `{"type":"service_account","client_email":"a@example.com","private_key":"` + hush + `"}`
	clean := fmt.Sprintf(everySecret, endpoint, key, key)
	slips := []string{
		strings.ReplaceAll(clean, endpoint, "http://me:"+hush+"@127.0.0.1:1"),
		strings.ReplaceAll(clean, endpoint, endpoint+"/azure?sv=2022-11-02&sig="+hush),
		strings.Replace(clean, "AccessKey: ", "AccessKey: AccountName=account;AccountKey=", 1),
		strings.Replace(clean, "azureStorageAccessKey: ", "sasToken: ?sig=", 1),
		strings.Replace(clean, "azureStorageAccessKey: "+hush, "azureStorageAccessKey:\n      "+strings.Repeat(hush, 7)+"==:", 1),
		strings.Replace(clean, "key: ", "keyFile: ", 1),
	}
	// Each sign goes missing in turn, and each that means something to YAML goes before, into and after each secret.
	for at, sign := range clean {
		if strings.ContainsRune(" \n:,\"{}[]-", sign) && !strings.HasPrefix(clean[at:], "  ") {
			slips = append(slips, clean[:at]+clean[at+1:])
		}
		if strings.HasPrefix(clean[at:], hush) {
			for _, sign := range []string{"*", "&", "!", "!!", "%", "@", "`", "|", ">", "{", "[", "]", "'", `"`, `\`, ", ", ": ", "\n", "\n      ", "\t", "${", "$"} {
				start := strings.LastIndexAny(clean[:at], ` "`) + 1
				for _, place := range []int{start, at, at + len(hush)} {
					slips = append(slips, clean[:place]+sign+clean[place:])
				}
			}
		}
	}
	folder, refused := t.TempDir(), 0
	for i, slip := range slips {
		// A new file is much quicker than a rewritten one, which some file systems flush.
		path := filepath.Join(folder, fmt.Sprint(i))
		require.NoError(t, os.WriteFile(path, []byte(slip), 0o600))
		if _, err := config.Load(path, func(string) (string, bool) { return "", false }); err != nil {
			refused++
			assert.NotContains(t, err.Error(), hush)
		}
	}
	require.Greater(t, refused, len(slips)/2)
}
