package auth_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/smithy-go/encoding/httpbinding"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

func sdkPresign(t testing.TB, r *http.Request) *http.Request {
	t.Helper()
	r.URL.RawQuery += "&X-Amz-Expires=60"
	link, _, err := sdkSigner().PresignHTTP(t.Context(), credentials(), r, auth.UnsignedPayload, "s3", region, noon())
	require.NoError(t, err)
	r.URL, err = url.Parse(link)
	require.NoError(t, err)
	return r
}

func FuzzWhateverTheSDKSignsVerifies(f *testing.F) {
	f.Add("a//b/../c+d %2F", "prefix", "a;b=c&d", "two  blanks")
	f.Add("日本/\x00\xff", "", "é", "a \t b")
	f.Fuzz(func(t *testing.T, key, name, value, metadata string) {
		// The SDK trims Unicode's blanks from a header, and a header cannot carry controls.
		if metadata = strings.TrimSpace(metadata); strings.ContainsFunc(metadata, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
			metadata = ""
		}
		// One parameter, since the SDK sorts them before it encodes them, where AWS specifies after.
		query := url.Values{"z" + name: {value}}
		build := func() *http.Request {
			r := newRequest(t, http.MethodPut, "/b/"+httpbinding.EscapePath(key, false)+"?"+query.Encode(), value)
			r.Header.Set("X-Amz-Meta-A", metadata)
			return r
		}
		for _, r := range []*http.Request{sdkSign(t, build(), hashOf(value)), sdkPresign(t, build())} {
			verified := accept(t, r)
			require.Equal(t, query, verified.Query)
			requireBody(t, verified, value)
		}
	})
}

// meaning is all of a request that the routes act on.
func meaning(r *http.Request, verified *auth.Verified, body []byte) string {
	var directing []string
	for _, name := range []string{"Content-Type", "X-Amz-Meta-Owner"} {
		directing = append(directing, r.Header.Values(name)...)
	}
	return fmt.Sprintf("%q", []string{r.Method, r.Host, r.URL.Path, verified.Query.Encode(), strings.Join(directing, "\n"), verified.Key.AccessKey, string(body), verified.TrailerValue()})
}

func FuzzChangedRequestVerifiesOnlyWithItsMeaningUnchanged(f *testing.F) {
	chunked, framed := minioChunks(f, "hello", true)
	chunked.Body = io.NopCloser(strings.NewReader(framed))
	var wires [][]byte
	for _, r := range []*http.Request{signedPut(f), sdkPresign(f, newRequest(f, http.MethodGet, "/b/k?versionId=1", "")), chunked} {
		var wire bytes.Buffer
		require.NoError(f, r.Write(&wire))
		wires = append(wires, wire.Bytes())
		f.Add(uint8(len(wires)-1), uint16(7), uint8(1), []byte("j"))
		f.Add(uint8(len(wires)-1), uint16(wire.Len()-1), uint8(1), []byte("0"))
	}
	verifier := verifierAt(noon())
	read := func(t *testing.T, wire []byte, coversHeaders bool) (meant string, ok bool) {
		r, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(wire)))
		if err != nil {
			return "", false
		}
		var body []byte
		verified, err := verifier.Verify(r)
		if err == nil {
			body, err = io.ReadAll(verified.Body)
		}
		if err != nil {
			require.NotEqual(t, s3error.InternalError, s3error.CodeOf(err), err)
			return "", false
		}
		if !coversHeaders { // a signature says nothing of a content header that its signer left out
			r.Header.Del("Content-Type")
		}
		return meaning(r, verified, body), true
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, cut uint8, inserted []byte) {
		wire := wires[int(which)%len(wires)]
		coversHeaders := bytes.Contains(wire, []byte("content-type"))
		want, ok := read(t, wire, coversHeaders)
		require.True(t, ok)
		from := int(at) % len(wire)
		if got, ok := read(t, slices.Concat(wire[:from], inserted, wire[min(len(wire), from+int(cut)):]), coversHeaders); ok {
			require.Equal(t, want, got)
		}
	})
}

func FuzzChunksComeBackHoweverTheyWereCut(f *testing.F) {
	f.Add("hello, world", []byte{1, 0, 200})
	f.Add("0\r\n\r\n", []byte{})
	f.Fuzz(func(t *testing.T, data string, cuts []byte) {
		var wire bytes.Buffer
		framer, rest := httputil.NewChunkedWriter(&wire), data
		for _, cut := range cuts {
			size := min(int(cut), len(rest))
			_, _ = io.WriteString(framer, rest[:size]) // a buffer takes all
			rest = rest[size:]
		}
		_, _ = io.WriteString(framer, rest)
		require.NoError(t, framer.Close())
		wire.WriteString(crcLine + "\r\n")
		requireBody(t, withBody(t, plainChunks(t, int64(len(data))), &wire), data)

		r, signed := minioChunks(t, data, len(cuts)%2 == 0)
		requireBody(t, withBody(t, r, strings.NewReader(signed)), data)
	})
}
