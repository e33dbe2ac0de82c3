package gcs_test

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/gcs"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	getToken     = "POST /token"
	grantedToken = `{"access_token":"granted","token_type":"Bearer","expires_in":3600}`
)

// withAccount returns options whose service account gets its tokens from the stub.
func withAccount(t *testing.T, far *stub) (gcs.Options, *rsa.PublicKey) {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 1024) // the least that Go allows, and the quickest
	require.NoError(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	file := fmt.Appendf(nil, `{"type":"service_account","client_email":"replicas@example.com","token_uri":%q,"private_key":%q}`,
		far.url+"/token", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	return gcs.Options{Endpoint: far.url, Bucket: "bucket", CredentialsJSON: file}, &key.PublicKey
}

func TestServiceAccountSignsForOneTokenThatAllRequestsShare(t *testing.T) {
	far := newStub(t, routes{getToken: ok(grantedToken), listObjects: ok(emptyListing)})
	options, public := withAccount(t, far)
	site := open(t, options)
	require.Empty(t, far.requests(getToken))
	var probes errgroup.Group
	for range 8 {
		probes.Go(func() error { return site.Probe(t.Context()) })
	}
	require.NoError(t, probes.Wait())
	for _, listing := range far.requests(listObjects) {
		require.Equal(t, "Bearer granted", listing.Header.Get("Authorization"))
	}

	require.Len(t, far.requests(getToken), 1)
	form, err := url.ParseQuery(far.requests(getToken)[0].body)
	require.NoError(t, err)
	pieces := strings.Split(form.Get("assertion"), ".")
	require.Len(t, pieces, 3)
	signature, err := base64.RawURLEncoding.DecodeString(pieces[2])
	require.NoError(t, err)
	digest := sha256.Sum256([]byte(pieces[0] + "." + pieces[1]))
	require.NoError(t, rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], signature))
}

func TestDefaultCredentialsAreUsedOnlyWhenAskedFor(t *testing.T) {
	far := newStub(t, routes{getToken: ok(grantedToken), listObjects: ok(emptyListing)})
	options, _ := withAccount(t, far)
	file := filepath.Join(t.TempDir(), "key.json")
	require.NoError(t, os.WriteFile(file, options.CredentialsJSON, 0o600))
	t.Setenv("GOOGLE_APPLICATION_CREDENTIALS", file)

	for i, want := range []string{"", "Bearer granted"} {
		require.NoError(t, open(t, gcs.Options{Endpoint: far.url, Bucket: "bucket", DefaultCredentials: want != ""}).Probe(t.Context()))
		require.Equal(t, want, far.requests(listObjects)[i].Header.Get("Authorization"))
	}
}

func TestRejectedTokenIsNotUsedAgain(t *testing.T) {
	far := newStub(t, routes{getToken: ok(grantedToken), listObjects: reject(401, "authError")})
	options, _ := withAccount(t, far)
	site := open(t, options)
	for range 2 {
		backendtest.RequireClass(t, schemas.Refused, site.Probe(t.Context()))
	}
	require.Len(t, far.requests(getToken), 2)
}

func TestTokenFailuresAreClassed(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, c := range []struct {
		reply http.HandlerFunc
		class schemas.Class
		says  string
	}{
		{answer(400, `{"error":"invalid_grant","error_description":"bad eyJhbGciOiJSUzI1NiJ9.e30.c2ln"}`), schemas.Refused, "HTTP 400: bad [secret]"},
		{answer(503, "down"), schemas.Unavailable, "HTTP 503"},
		{func(w http.ResponseWriter, r *http.Request) { cancel(); hang(w, r) }, schemas.Unavailable, "canceled"},
	} {
		far := newStub(t, routes{getToken: c.reply, listObjects: ok(emptyListing)})
		options, _ := withAccount(t, far)
		require.Contains(t, backendtest.RequireClass(t, c.class, open(t, options).Probe(ctx)).Message, c.says)
		require.Empty(t, far.requests(listObjects))
	}
}
