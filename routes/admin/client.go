package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// callTimeout ends a call to a server that hangs. A change of many replicas has none, as it grows with its selection.
	callTimeout = 30 * time.Second
	// maxReplyBytes holds a page of failures whose keys and causes are all escaped at full length.
	maxReplyBytes = 32 << 20
)

// Client calls an admin listener. What the server refuses is a *schemas.Error; any other error means
// that no Afterbeat answered. It is safe for concurrent use.
type Client struct {
	baseURL string
	token   config.Secret
	http    *http.Client
}

// NewClient returns a Client for the listener at scheme://host[:port]. With a nil trust, an https
// server is checked against the system's roots.
func NewClient(baseURL string, token config.Secret, trust *tls.Config) *Client {
	return &Client{baseURL: baseURL, token: token, http: &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: trust.Clone()},
		// The token goes to the named server and to no other.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Close releases the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Overview returns the state of all replication.
func (c *Client) Overview(ctx context.Context) (schemas.Overview, error) {
	overview, err := get[schemas.Overview](ctx, c, pathOverview, nil)
	if err == nil && overview.Sites == nil {
		// Another server's JSON must not pass for "nothing is pending".
		err = c.stranger("an overview without sites")
	}
	return overview, err
}

// Readiness returns what the server is missing.
func (c *Client) Readiness(ctx context.Context) (Readiness, error) {
	return get[Readiness](ctx, c, pathReady, nil)
}

// Explain yields a key's versions a page at a time, and ends after an error. versionID may be empty.
func (c *Client) Explain(ctx context.Context, bucket, key, versionID string) iter.Seq2[schemas.Explanation, error] {
	return pages(ctx, c, pathExplain, url.Values{paramBucket: {bucket}, paramKey: {key}, paramVersion: {versionID}},
		func(page schemas.Explanation) string { return page.NextMarker })
}

func pages[Page any](ctx context.Context, c *Client, path string, query url.Values, nextMarker func(Page) string) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		query.Del(paramMarker)
		for {
			page, err := get[Page](ctx, c, path, query)
			if !yield(page, err) || err != nil || nextMarker(page) == "" {
				return
			}
			query.Set(paramMarker, nextMarker(page))
		}
	}
}

func get[T any](ctx context.Context, c *Client, path string, query url.Values) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if len(query) > 0 {
		path += "?" + query.Encode()
	}
	return call[T](ctx, c, http.MethodGet, path, nil)
}

// change makes a call that takes little time.
func change[T, Body any](ctx context.Context, c *Client, method, path string, body Body) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return send[T](ctx, c, method, path, body)
}

func send[T, Body any](ctx context.Context, c *Client, method, path string, body Body) (result T, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return result, err
	}
	return call[T](ctx, c, method, path, data)
}

func call[T any](ctx context.Context, c *Client, method, path string, body []byte) (result T, err error) {
	request, err := http.NewRequestWithContext(ctx, method, c.baseURL+path, bytes.NewReader(body))
	if err != nil {
		return result, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token.Reveal())
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := c.http.Do(request)
	if err != nil {
		return result, c.unreachable(err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err != nil {
		return result, c.unreachable(err)
	}
	if response.StatusCode == http.StatusOK || path == pathReady && response.StatusCode == http.StatusServiceUnavailable {
		if json.Unmarshal(data, &result) != nil {
			return result, c.stranger("something other than JSON")
		}
		return result, nil
	}
	var failure schemas.Error
	if json.Unmarshal(data, &failure) != nil || failure.Class == "" {
		return result, c.stranger("the status " + strconv.Itoa(response.StatusCode))
	}
	return result, &failure
}

func (c *Client) unreachable(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err // it would repeat the whole URL
	}
	return fmt.Errorf("no answer from the admin API at %s: %w", c.baseURL, err)
}

func (c *Client) stranger(answer string) error {
	return fmt.Errorf("%s answered with %s; check that it is Afterbeat's admin address, and not its S3 address", c.baseURL, answer)
}
