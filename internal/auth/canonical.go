package auth

import (
	"cmp"
	"crypto/sha256"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// canonicalRequest is what a signature covers, for a request on its way in or out.
type canonicalRequest struct {
	request *http.Request
	query   url.Values
	headers []string // lower-case and sorted
	payload string
}

// dialect holds the points on which signers in use differ. The zero value is what AWS specifies.
// Each dialect spells the same request, so accepting them all lets no other request through.
type dialect struct {
	// pathAsSent signs the path with the client's own choice of escapes.
	pathAsSent bool
	// keepTabs folds only spaces in header values, as the AWS SDK for Go does.
	keepTabs bool
}

func (c canonicalRequest) hash(d dialect) digest {
	r := c.request
	b := make([]byte, 0, 1024)
	b = append(append(b, cmp.Or(r.Method, http.MethodGet)...), '\n')
	if d.pathAsSent {
		b = append(b, cmp.Or(r.URL.RawPath, r.URL.EscapedPath(), "/")...)
	} else {
		b = appendPath(b, cmp.Or(r.URL.Path, "/"))
	}
	b = append(appendQuery(append(b, '\n'), c.query), '\n')
	for _, name := range c.headers {
		b = append(append(b, name...), ':')
		for i, value := range headerValues(r, name) {
			if i > 0 {
				b = append(b, ',')
			}
			b = appendFolded(b, value, d.keepTabs)
		}
		b = append(b, '\n')
	}
	b = append(appendNames(append(b, '\n'), c.headers), '\n')
	return sha256.Sum256(append(b, c.payload...))
}

// appendPath encodes a decoded path. A key is not a file name, so dots and doubled slashes stay.
func appendPath(b []byte, path string) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(path) {
		switch c := path[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9', strings.IndexByte("/-._~", c) >= 0:
			b = append(b, c)
		default:
			b = append(b, '%', digits[c>>4], digits[c&0xf])
		}
	}
	return b
}

func appendNames(b []byte, names []string) []byte {
	for i, name := range names {
		if i > 0 {
			b = append(b, ';')
		}
		b = append(b, name...)
	}
	return b
}

// appendFolded appends a header's value, trimmed, with each run of blanks as one space.
func appendFolded(b []byte, value string, keepTabs bool) []byte {
	value = strings.Trim(value, " \t")
	inRun := false
	for i := range len(value) {
		c := value[i]
		if c == '\t' && !keepTabs {
			c = ' '
		}
		if c != ' ' || !inRun {
			b = append(b, c)
		}
		inRun = c == ' '
	}
	return b
}

// headerValues returns what the wire holds for a lower-case header name, wherever net/http has put it.
func headerValues(r *http.Request, name string) []string {
	// Request.Header.Values would allocate the map's key for every x-amz- name.
	key := append(make([]byte, 0, 64), name...)
	for i, c := range key {
		if 'a' <= c && c <= 'z' && (i == 0 || key[i-1] == '-') {
			key[i] = c - 'a' + 'A'
		}
	}
	if values := r.Header[string(key)]; len(values) > 0 {
		return values
	}
	switch {
	case name == "host":
		return []string{cmp.Or(r.Host, r.URL.Host)}
	case name == "content-length" && r.ContentLength >= 0:
		return []string{strconv.FormatInt(r.ContentLength, 10)}
	case name == "transfer-encoding":
		return r.TransferEncoding
	case name == "expect":
		// The HTTP/2 server and proxies consume this header, which has only one value in use.
		return []string{"100-continue"}
	default:
		return nil
	}
}
