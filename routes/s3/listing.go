package s3

import (
	"encoding/base64"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// listing is what the requests for the four kinds of listing share.
type listing struct {
	gateway.ListRequest
	encoding string
}

// listing reads a request, given the names that this kind has for its limit and its marker.
func (c *call) listing(limit, marker string) (l listing, err error) {
	l.ListRequest = gateway.ListRequest{Bucket: c.bucket, Prefix: c.query("prefix"), Delimiter: c.query("delimiter"), KeyMarker: c.query(marker)}
	if l.encoding = c.query("encoding-type"); l.encoding != "" && l.encoding != "url" {
		return l, s3error.New(s3error.InvalidArgument, "encoding-type must be url.")
	}
	for name, values := range c.verified.Query {
		if !utf8.ValidString(values[0]) {
			return l, s3error.New(s3error.InvalidArgument, "The parameter %s is not valid UTF-8.", name)
		}
	}
	l.Limit, err = c.count(limit, gateway.MaxListed)
	return l, err
}

// show returns a key, or a part of one, as the client asked to see it.
func (l listing) show(key string) s3xml.Text {
	if l.encoding == "" {
		return s3xml.Text(key)
	}
	return s3xml.Text(escapeKey(key))
}

// escapeKey writes a space as %20, which a decoder of paths and one of queries both understand.
func escapeKey(key string) string {
	return strings.ReplaceAll(strings.ReplaceAll(url.QueryEscape(key), "+", "%20"), "%2F", "/")
}

// pageElements are embedded in the answer of each listing.
type pageElements struct {
	Prefix         s3xml.Text
	Delimiter      s3xml.Text `xml:",omitempty"`
	EncodingType   string     `xml:",omitempty"`
	IsTruncated    bool
	CommonPrefixes []commonPrefix
}

type commonPrefix struct{ Prefix s3xml.Text }

func (l listing) elements(prefixes []string, truncated bool) pageElements {
	page := pageElements{Prefix: l.show(l.Prefix), Delimiter: l.show(l.Delimiter), EncodingType: l.encoding, IsTruncated: truncated}
	for _, prefix := range prefixes {
		page.CommonPrefixes = append(page.CommonPrefixes, commonPrefix{l.show(prefix)})
	}
	return page
}

// tokenMark begins a continuation token, so that its form can change and a stray text is not taken for one.
const tokenMark = "1."

func token(after string) string {
	if after == "" {
		return ""
	}
	return tokenMark + base64.RawURLEncoding.EncodeToString([]byte(after))
}

func parseToken(text string) (after string, err error) {
	encoded, marked := strings.CutPrefix(text, tokenMark)
	decoded, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || !marked && text != "" {
		return "", s3error.New(s3error.InvalidArgument, "The continuation token is not one that a listing gave.")
	}
	return string(decoded), nil
}
