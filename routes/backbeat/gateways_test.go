package backbeat

import (
	"context"
	"crypto/md5"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// named is a gateway that has one site, and answers a Put with its name and the body.
type named struct {
	putOnly
	site string
}

func (n named) Sites(context.Context) ([]string, error) { return []string{n.site}, nil }

func serveNamed(t *testing.T, site string) string {
	_, url := serve(t, named{site: site, putOnly: putOnly{put: func(target schemas.Target, body schemas.Body) (string, error) {
		if target.Site != "" && target.Site != site {
			return "", schemas.Errorf(schemas.Refused, schemas.CodeNoSuchSite, "no such site")
		}
		data, err := io.ReadAll(body)
		return site + " " + string(data), err
	}}})
	return url
}

func clientOf(t *testing.T, urls ...string) *Client {
	client := NewClient(ClientOptions{URLs: urls, AccessKey: "service", SecretKey: "service-secret"})
	t.Cleanup(client.Close)
	return client
}

func put(ctx context.Context, client *Client, site string) (string, error) {
	body := schemas.Body{ReadCloser: io.NopCloser(strings.NewReader("bytes")), Size: 5, MD5: make([]byte, md5.Size)}
	return client.Put(ctx, schemas.Target{Site: site, Bucket: "photos", Key: "k"}, "", schemas.Attributes{}, body)
}

func TestCallsTakeTurnsAndGoRoundAGatewayThatIsDown(t *testing.T) {
	down := httptest.NewServer(nil)
	down.Close()
	client := clientOf(t, serveNamed(t, "a"), down.URL, serveNamed(t, "b"))
	answers := map[string]bool{}
	for range 6 {
		answer, err := put(t.Context(), client, "")
		require.NoError(t, err)
		answers[answer] = true
	}
	require.Equal(t, map[string]bool{"a bytes": true, "b bytes": true}, answers)

	sites, err := client.Sites(t.Context())
	require.NoError(t, err)
	require.Equal(t, []string{"a", "b"}, sites)
	_, err = clientOf(t, down.URL).Sites(t.Context())
	require.ErrorContains(t, err, down.URL)
}

func TestGatewayThatLacksTheSiteFailsNoReplica(t *testing.T) {
	_, err := put(t.Context(), clientOf(t, serveNamed(t, "a")), "b")
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(err))
}

// broken is a gateway that has lost its database.
type broken struct{ putOnly }

func (broken) Sites(context.Context) ([]string, error) { return nil, errors.New("no database") }

func (broken) Owed(context.Context, schemas.Target) (schemas.Work, error) {
	return schemas.Work{}, errors.New("no database")
}

func (n named) Owed(context.Context, schemas.Target) (schemas.Work, error) {
	return schemas.Work{Step: schemas.StepData}, nil
}

func TestGatewayThatAnswersOnlyErrorsIsGoneRound(t *testing.T) {
	_, bad := serve(t, broken{})
	good, other := serveNamed(t, "a"), serveNamed(t, "b")
	client := clientOf(t, bad, good)
	for range 2 {
		_, err := client.Owed(t.Context(), schemas.Target{Site: "a", Bucket: "photos", Key: "k"})
		require.NoError(t, err)
	}

	client = clientOf(t, bad, other, good)
	_, err := client.Sites(t.Context())
	require.NoError(t, err)
	for range 3 {
		answer, err := put(t.Context(), client, "a")
		require.NoError(t, err)
		require.Equal(t, "a bytes", answer)
	}
}

func TestCallToAFrozenGatewayIsGivenUp(t *testing.T) {
	var waiting atomic.Int32
	thaw := make(chan struct{})
	frozen := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		waiting.Add(1)
		<-thaw
	}))
	defer frozen.Close()
	defer close(thaw)
	client := clientOf(t, frozen.URL)
	client.answerWithin = 10 * time.Millisecond
	ended := make(chan error, 1)
	go func() {
		_, err := put(t.Context(), client, "")
		ended <- err
	}()
	require.Eventually(t, func() bool { return waiting.Load() > 0 }, time.Minute, time.Millisecond)

	_, err := client.Sites(t.Context())
	require.Error(t, err)
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(<-ended))
	require.False(t, client.gateways[0].serves(resourceSites, "a"))
}
