package gcs

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/google"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/schemas"
)

// scope is the least that lets an object's metadata be patched. IAM roles narrow it.
const scope = storage.DevstorageFullControlScope

// tokens keeps an access token. Package oauth2's own cache will not do: neither its requests nor
// those who wait for them can be cancelled.
type tokens struct {
	source func(context.Context) (oauth2.TokenSource, error)
	pool   http.RoundTripper
	// patience is how long to wait for another request's fetch.
	patience time.Duration
	fetching chan struct{}
	current  atomic.Pointer[oauth2.Token]
}

// newTokens returns nil if the options hold no credentials.
func newTokens(options Options, pool http.RoundTripper) (*tokens, error) {
	t := &tokens{source: defaultSource, pool: pool, patience: options.IdleTimeout, fetching: make(chan struct{}, 1)}
	switch {
	case options.DefaultCredentials:
		return t, nil
	case len(options.CredentialsJSON) == 0:
		return nil, nil
	}
	// The parsers' errors are dropped, as they may quote the key.
	account, err := google.JWTConfigFromJSON(options.CredentialsJSON, scope)
	if err != nil || account.Email == "" {
		return nil, errors.New(`the credentials are not a service account's key: JSON with "type": "service_account", a client_email and a private_key`)
	}
	if !isPrivateKey(account.PrivateKey) {
		return nil, errors.New("the service account's private_key is not a private key in PEM form")
	}
	t.source = func(ctx context.Context) (oauth2.TokenSource, error) { return account.TokenSource(ctx), nil }
	return t, nil
}

func isPrivateKey(text []byte) bool {
	block, _ := pem.Decode(text)
	if block == nil {
		return false
	}
	_, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		_, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	}
	return err == nil
}

// defaultSource looks anew each time, so a replaced key file needs no restart. Finding nothing is
// an outage, since a metadata server that is slow to start looks the same.
func defaultSource(ctx context.Context) (oauth2.TokenSource, error) {
	found, err := google.FindDefaultCredentials(ctx, scope)
	if err != nil {
		return nil, schemas.Errorf(schemas.Unavailable, "NoCredentials", "%v", err)
	}
	return found.TokenSource, nil
}

func (t *tokens) get(ctx context.Context) (*oauth2.Token, error) {
	if token := t.current.Load(); token.Valid() {
		return token, nil
	}
	select {
	case t.fetching <- struct{}{}:
		defer func() { <-t.fetching }()
	case <-time.After(t.patience):
		return nil, schemas.Errorf(schemas.Unavailable, "TokenUnavailable", "no access token came within %s", t.patience)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if token := t.current.Load(); token.Valid() {
		return token, nil
	}
	client := newClient(roundTripper(func(request *http.Request) (*http.Response, error) {
		return t.pool.RoundTrip(request.WithContext(ctx))
	}))
	source, err := t.source(context.WithValue(ctx, oauth2.HTTPClient, client))
	if err != nil {
		return nil, err
	}
	token, err := source.Token()
	if err != nil {
		return nil, describeTokenFailure(err)
	}
	t.current.Store(token)
	return token, nil
}

func describeTokenFailure(err error) *schemas.Error {
	rejected, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return schemas.Errorf(schemas.Unavailable, "TokenUnavailable", "%v", err)
	}
	var reply struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	_ = json.Unmarshal(rejected.Body, &reply) // the status says enough without it
	status := rejected.Response.StatusCode
	return schemas.Errorf(classOf(status, reply.Code != ""), cmp.Or(reply.Code, "TokenUnavailable"),
		"the token server answered HTTP %d: %s", status, cmp.Or(reply.Description, "no reason given"))
}

type roundTripper func(*http.Request) (*http.Response, error)

// RoundTrip implements http.RoundTripper.
func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }
