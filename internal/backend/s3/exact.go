package s3

import (
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	metaPrefix = "X-Amz-Meta-"
	// exactName is the metadata item that records what a store may alter. It has the form of a query:
	// a name alone gives a spelling, and a name with a value gives the whole item.
	exactName = "scal-exact"
	// defaultType is what stores answer for an object without a Content-Type. typeGiven, which cannot
	// be a metadata name, records that it was really given.
	defaultType = "binary/octet-stream"
	typeGiven   = "(type)"
)

// fold gives a metadata name as Ceph keeps it.
func fold(name string) string { return strings.ReplaceAll(name, "_", "-") }

// protect returns the metadata to send. Most objects need no record, and get none.
func protect(attributes schemas.Attributes) []schemas.Pair {
	var (
		items  []schemas.Pair
		record []string
	)
	for _, item := range attributes.Metadata {
		folded := fold(item.Name)
		// Ceph takes two names that fold alike for one header, and then finds the signature wrong.
		clashes := folded == exactName || folded != item.Name && slices.ContainsFunc(attributes.Metadata, func(other schemas.Pair) bool {
			return other.Name != item.Name && fold(other.Name) == folded
		})
		if !clashes {
			items = append(items, item)
		}
		if !clashes && folded != item.Name {
			record = append(record, url.QueryEscape(item.Name))
		}
		// AWS decodes text that looks like an RFC 2047 word and Ceph does not, so no spelling of it suits both.
		if clashes || strings.Contains(item.Value, "=?") && strings.Contains(item.Value, "?=") {
			record = append(record, url.QueryEscape(item.Name)+"="+url.QueryEscape(item.Value))
		}
	}
	if attributes.ContentType == defaultType {
		record = append(record, typeGiven)
	}
	if len(record) > 0 {
		items = append(items, schemas.Pair{Name: exactName, Value: strings.Join(record, "&")})
	}
	return items
}

// attributesOf undoes newAttributeHeaders, but for the tags.
func attributesOf(header http.Header) schemas.Attributes {
	attributes := schemas.Attributes{
		ContentType:        header.Get("Content-Type"),
		ContentEncoding:    header.Get("Content-Encoding"),
		ContentDisposition: header.Get("Content-Disposition"),
		ContentLanguage:    header.Get("Content-Language"),
		CacheControl:       header.Get("Cache-Control"),
		Expires:            header.Get("Expires"),
	}
	items := map[string]string{}
	for field, values := range header {
		if name, ok := strings.CutPrefix(field, metaPrefix); ok {
			items[strings.ToLower(name)] = decodeMetadata(strings.Join(values, ","))
		}
	}
	record := strings.Split(items[exactName], "&")
	delete(items, exactName)
	if attributes.ContentType == defaultType && !slices.Contains(record, typeGiven) {
		attributes.ContentType = ""
	}
	restore(items, record)
	for name, value := range items {
		attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: name, Value: strings.ToValidUTF8(value, "\uFFFD")})
	}
	return attributes
}

// restore applies a record to the items that a store gave back.
func restore(items map[string]string, record []string) {
	for _, field := range record {
		name, value, whole := strings.Cut(field, "=")
		name, nameErr := url.QueryUnescape(name)
		value, valueErr := url.QueryUnescape(value)
		if nameErr != nil || valueErr != nil || name == "" || !isMadeOf(name, tokenMarks) {
			continue
		}
		if whole {
			items[name] = value
		} else if stored, found := items[fold(name)]; found {
			delete(items, fold(name))
			items[name] = stored
		}
	}
}

func decodeMetadata(value string) string {
	if strings.HasPrefix(value, "=?") && strings.HasSuffix(value, "?=") {
		if decoded, err := new(mime.WordDecoder).DecodeHeader(value); err == nil {
			return decoded
		}
	}
	return value
}
