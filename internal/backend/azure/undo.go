package azure

import (
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/afterbeat/afterbeat/schemas"
)

// cutEscape returns the first byte that escaped text stands for, and the rest of the text.
func cutEscape(text, mark string) (byte, string) {
	if rest, ok := strings.CutPrefix(text, mark); ok && startsWithHex(rest) {
		raw, _ := hex.DecodeString(rest[:2])
		return raw[0], rest[2:]
	}
	return text[0], text[1:]
}

// unescape undoes escape.
func unescape(text, mark string) string {
	if !strings.Contains(text, mark) {
		return text
	}
	out := make([]byte, 0, len(text))
	for text != "" {
		var b byte
		b, text = cutEscape(text, mark)
		out = append(out, b)
	}
	return string(out)
}

// namePrefixes returns prefixes that share no name, and between them have every key that begins with
// prefix. There may be several, as how a character is written depends on what follows it: the key
// "d/" is the blob "d~x2F", and "d/a" is itself.
func namePrefixes(prefix string) []string {
	var forms []string
	// The ends of a key, a segment and an escape, and none of these.
	for _, more := range [...]string{"", "/z", "x00", "00", "0", "z"} {
		name := escapeKey(prefix + more)
		rest := name
		for range len(prefix) {
			_, rest = cutEscape(rest, keyMark)
		}
		forms = append(forms, name[:len(name)-len(rest)])
	}
	slices.Sort(forms)
	prefixes := forms[:1]
	for _, form := range forms[1:] {
		if !strings.HasPrefix(form, prefixes[len(prefixes)-1]) {
			prefixes = append(prefixes, form)
		}
	}
	return prefixes
}

// sourceName undoes metadataName.
func sourceName(name string) string {
	var out strings.Builder
	for name != "" {
		if rest, ok := strings.CutPrefix(name, "__"); ok && len(rest) >= 2 {
			if raw, err := hex.DecodeString(rest[:2]); err == nil {
				out.Write(raw)
				name = rest[2:]
				continue
			}
		}
		out.WriteString(strings.ReplaceAll(name[:1], "_", "-"))
		name = name[1:]
	}
	return out.String()
}

// sourceValue undoes metadataValue.
func sourceValue(text string) string {
	word, starts := strings.CutPrefix(text, wordStart)
	if word, ends := strings.CutSuffix(word, wordEnd); starts && ends {
		if raw, err := base64.StdEncoding.DecodeString(word); err == nil {
			return string(raw)
		}
	}
	return text
}

// attributesOf undoes newProperties, but for the tags.
func attributesOf(reply blob.GetPropertiesResponse) schemas.Attributes {
	a := schemas.Attributes{
		ContentType:        value(reply.ContentType),
		ContentEncoding:    value(reply.ContentEncoding),
		ContentDisposition: value(reply.ContentDisposition),
		ContentLanguage:    value(reply.ContentLanguage),
		CacheControl:       value(reply.CacheControl),
	}
	kept := map[string]*string{
		"content_type_": &a.ContentType, "content_encoding_": &a.ContentEncoding, "content_disposition_": &a.ContentDisposition,
		"content_language_": &a.ContentLanguage, "cache_control_": &a.CacheControl, "expires_": &a.Expires,
	}
	for name, stored := range reply.Metadata {
		name, text := strings.ToLower(name), sourceValue(value(stored))
		if header := kept[name]; header != nil {
			*header = text
		} else {
			a.Metadata = append(a.Metadata, schemas.Pair{Name: sourceName(name), Value: strings.ToValidUTF8(text, "\uFFFD")})
		}
	}
	return a
}
