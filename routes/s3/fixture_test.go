package s3_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/s3"
	"github.com/afterbeat/afterbeat/test/transcript"
)

const (
	bucket    = "photos"
	accessKey = "user"
	secretKey = "user-secret"
	region    = "us-east-1"
	minPart   = 5 << 20
	patience  = time.Minute
)

// setup is what a test may change about its server.
type setup struct {
	// secure serves HTTP/2 over TLS, where the SDK sends checksums as trailers.
	secure bool
	idle   time.Duration
	faults func(backend.Store) backend.Store
	// keys are accepted beside the usual two.
	keys auth.StaticKeys
}

// server is the real handler over SQLite and file blobs, with one bucket.
type server struct {
	*httptest.Server
	t        *testing.T
	ctx      context.Context
	sdk      *sdk.Client
	gateway  *gateway.Gateway
	metadata *metadata.Store
	blobDir  string
	log      *transcript.Transcript
}

func start(t *testing.T) *server { return startWith(t, setup{}) }

func startWith(t *testing.T, with setup) *server {
	t.Helper()
	dir := t.TempDir()
	s := &server{t: t, ctx: t.Context(), blobDir: filepath.Join(dir, "blobs"), log: &transcript.Transcript{}}
	var err error
	s.metadata, err = metadata.OpenSQLite(s.ctx, filepath.Join(dir, "metadata.db"), time.Now)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.metadata.Close()) })
	var store backend.Store
	store, err = file.Open(s.blobDir)
	require.NoError(t, err)
	if with.faults != nil {
		store = with.faults(store)
	}
	s.gateway = gateway.New(s.metadata, blobs.New(blobs.Options{Metadata: s.metadata, Locations: []blobs.Location{blobs.Local(store)}, Delay: time.Hour}), replicas.Sites{
		{Site: rules.Site{Name: "east", Type: "aws_s3", Bucket: "backup"}},
		{Site: rules.Site{Name: "West", Type: "aws_s3", Bucket: "mirror", BucketMatch: true}},
	}, zerolog.Nop())
	keys := auth.StaticKeys{{AccessKey: accessKey, SecretKey: secretKey}, {AccessKey: "service", SecretKey: secretKey, Role: auth.Service}}
	s.Server = httptest.NewUnstartedServer(s3.NewHandler(s3.Options{
		Gateway:     s.gateway,
		Verifier:    auth.NewVerifier(append(keys, with.keys...), time.Now),
		Domains:     []string{"test", "S3.test"},
		Reserved:    http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) }),
		IdleTimeout: with.idle,
		Log:         zerolog.New(s.log),
	}))
	if s.EnableHTTP2 = with.secure; with.secure {
		s.StartTLS()
	} else {
		s.Start()
	}
	t.Cleanup(s.Close)
	s.Client().Transport.(*http.Transport).DisableCompression = true
	s.sdk = sdk.New(sdk.Options{
		BaseEndpoint:               &s.URL,
		Region:                     region,
		UsePathStyle:               true,
		HTTPClient:                 s.Client(),
		Retryer:                    aws.NopRetryer{},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}, nil
		}),
	})
	s.createBucket(bucket)
	return s
}

// request returns a request that the AWS SDK's signer has signed. Headers are "Name: value".
func (s *server) request(key, method, target, body string, headers ...string) *http.Request {
	s.t.Helper()
	r, err := http.NewRequestWithContext(s.ctx, method, s.URL+target, strings.NewReader(body))
	require.NoError(s.t, err)
	sum := sha256.Sum256([]byte(body))
	r.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(sum[:]))
	for _, header := range headers {
		switch name, value, _ := strings.Cut(header, ": "); name {
		case "Host":
			r.Host = value
		case "X-Amz-Content-Sha256":
			r.Header.Set(name, value)
		default:
			r.Header.Add(name, value)
		}
	}
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	credentials := aws.Credentials{AccessKeyID: key, SecretAccessKey: secretKey}
	require.NoError(s.t, signer.SignHTTP(s.ctx, credentials, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", region, time.Now()))
	return r
}

// answer is a whole response. Code and Message are those of an error's XML.
type answer struct {
	status int
	header http.Header
	body   string

	Code      string
	Message   string
	RequestID string `xml:"RequestId"`
}

func (s *server) send(r *http.Request) answer {
	s.t.Helper()
	response, err := s.Client().Do(r)
	require.NoError(s.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	a := answer{status: response.StatusCode, header: response.Header, body: string(body)}
	if a.status >= http.StatusBadRequest && r.Method != http.MethodHead {
		require.NoError(s.t, xml.Unmarshal(body, &a))
	}
	return a
}

// do sends a request given as "METHOD /target".
func (s *server) do(line, body string, headers ...string) answer {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	return s.send(s.request(accessKey, method, target, body, headers...))
}

// ok is do for a request that must succeed.
func (s *server) ok(line, body string, headers ...string) answer {
	s.t.Helper()
	a := s.do(line, body, headers...)
	require.Less(s.t, a.status, http.StatusMultipleChoices, "%s: %s", line, a.body)
	return a
}

func (s *server) createBucket(name string) {
	s.t.Helper()
	_, err := s.sdk.CreateBucket(s.ctx, &sdk.CreateBucketInput{Bucket: &name})
	require.NoError(s.t, err)
}

func (s *server) setVersioning(name string, status types.BucketVersioningStatus) {
	s.t.Helper()
	_, err := s.sdk.PutBucketVersioning(s.ctx, &sdk.PutBucketVersioningInput{Bucket: &name, VersioningConfiguration: &types.VersioningConfiguration{Status: status}})
	require.NoError(s.t, err)
}

// put writes an object and returns its version id.
func (s *server) put(key, body string) string {
	s.t.Helper()
	out, err := s.sdk.PutObject(s.ctx, &sdk.PutObjectInput{Bucket: new(bucket), Key: &key, Body: strings.NewReader(body)})
	require.NoError(s.t, err)
	return aws.ToString(out.VersionId)
}

// store is put without HTTP, for what a test only needs to be there.
func (s *server) store(key, body string) string {
	s.t.Helper()
	object, err := s.gateway.Put(s.ctx, gateway.PutRequest{Bucket: bucket, Key: key, Payload: gateway.Payload{Body: strings.NewReader(body), Size: int64(len(body))}})
	require.NoError(s.t, err)
	return object.VersionHeader()
}

// get reads an object, which the SDK checks against its checksum.
func (s *server) get(key string) string {
	s.t.Helper()
	out, err := s.sdk.GetObject(s.ctx, &sdk.GetObjectInput{Bucket: new(bucket), Key: &key})
	require.NoError(s.t, err)
	defer out.Body.Close()
	var body bytes.Buffer
	_, err = body.ReadFrom(out.Body)
	require.NoError(s.t, err)
	return body.String()
}

func requireCode(t *testing.T, code string, err error) {
	t.Helper()
	var refusal smithy.APIError
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, code, refusal.ErrorCode(), refusal.ErrorMessage())
}

// requireSame compares bodies too long to print.
func requireSame(t *testing.T, want, got string) {
	t.Helper()
	require.True(t, want == got, "the %d bytes are not the %d expected", len(got), len(want))
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it never fails
	return string(data)
}

func etagOf(body string) string {
	sum := md5.Sum([]byte(body))
	return `"` + hex.EncodeToString(sum[:]) + `"`
}

func contentMD5(body string) string {
	sum := md5.Sum([]byte(body))
	return "Content-MD5: " + base64.StdEncoding.EncodeToString(sum[:])
}
