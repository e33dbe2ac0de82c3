package gcs

import (
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/schemas"
)

// The names of the custom metadata that holds what Cloud Storage has no field for. A user's name that
// begins with ownPrefix gets escapePrefix before it, so the two never meet.
const (
	ownPrefix    = "aws-"
	escapePrefix = ownPrefix + "meta-"
	tagPrefix    = ownPrefix + "tag-"
	expiresName  = ownPrefix + "expires"
	uploadName   = ownPrefix + "upload-id"
	// untypedName marks an object that was given no Content-Type, as Google then gives it one.
	untypedName = ownPrefix + "untyped"
)

const (
	maxKey     = 1024
	acmePrefix = ".well-known/acme-challenge/"
)

// checkKey refuses what Google forbids as a name. Any other name for it would be some other key's.
func checkKey(key string) error {
	var rule string
	switch {
	case key == "" || len(key) > maxKey:
		rule = "is empty or longer than 1,024 bytes"
	case !utf8.ValidString(key):
		rule = "is not UTF-8"
	case strings.ContainsAny(key, "\r\n"):
		rule = "holds a carriage return or a line feed"
	case key == "." || key == "..":
		rule = `is "." or ".."`
	case strings.HasPrefix(key, acmePrefix):
		rule = "begins with " + acmePrefix
	default:
		return nil
	}
	return schemas.Errorf(schemas.Refused, "InvalidObjectName", "Google Cloud Storage forbids a key that %s", rule)
}

// newObject describes a replica.
func newObject(key string, attributes schemas.Attributes) (*storage.Object, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	for _, field := range [...]schemas.Pair{
		{Name: "Content-Type", Value: attributes.ContentType},
		{Name: "Content-Encoding", Value: attributes.ContentEncoding},
		{Name: "Content-Disposition", Value: attributes.ContentDisposition},
		{Name: "Content-Language", Value: attributes.ContentLanguage},
		{Name: "Cache-Control", Value: attributes.CacheControl},
	} {
		if strings.ContainsFunc(field.Value, func(r rune) bool { return (r < ' ' && r != '\t') || r == 0x7f }) {
			return nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "%s holds a control character, which HTTP cannot carry", field.Name)
		}
	}
	metadata := encodeTags(attributes.Tags)
	for _, item := range attributes.Metadata {
		if strings.HasPrefix(item.Name, ownPrefix) {
			item.Name = escapePrefix + item.Name
		}
		metadata[item.Name] = item.Value
	}
	if attributes.Expires != "" {
		metadata[expiresName] = attributes.Expires
	}
	if attributes.ContentType == "" {
		metadata[untypedName] = "true"
	}
	return &storage.Object{
		Name: key, Metadata: metadata, ContentType: attributes.ContentType, ContentEncoding: attributes.ContentEncoding,
		ContentDisposition: attributes.ContentDisposition, ContentLanguage: attributes.ContentLanguage, CacheControl: attributes.CacheControl,
	}, nil
}

// encodeTags escapes names, as a download shows them as header names. It quotes an empty value, since
// emulators empty an item that they are told to remove.
func encodeTags(tags []schemas.Pair) map[string]string {
	metadata := map[string]string{}
	for _, tag := range tags {
		if tag.Value == "" || tag.Value[0] == '"' {
			tag.Value = strconv.Quote(tag.Value)
		}
		metadata[tagPrefix+strings.ReplaceAll(url.QueryEscape(tag.Name), "+", "%20")] = tag.Value
	}
	return metadata
}

// tagPatch turns an object's tags into the given ones. A patch merges, so old tags are named as null.
func tagPatch(object *storage.Object, tags []schemas.Pair) *storage.Object {
	patch := &storage.Object{Metadata: encodeTags(tags), ForceSendFields: []string{"Metadata"}}
	for name := range object.Metadata {
		if _, kept := patch.Metadata[name]; !kept && strings.HasPrefix(name, tagPrefix) {
			patch.NullFields = append(patch.NullFields, "Metadata."+name)
		}
	}
	return patch
}

// attributesOf undoes newObject.
func attributesOf(object *storage.Object) schemas.Attributes {
	attributes := schemas.Attributes{
		ContentType: object.ContentType, ContentEncoding: object.ContentEncoding, ContentDisposition: object.ContentDisposition,
		ContentLanguage: object.ContentLanguage, CacheControl: object.CacheControl, Expires: object.Metadata[expiresName],
	}
	for name, value := range object.Metadata {
		switch tag, isTag := strings.CutPrefix(name, tagPrefix); {
		case name == expiresName, name == uploadName, isTag && value == "":
		case name == untypedName:
			attributes.ContentType = ""
		case isTag:
			attributes.Tags = append(attributes.Tags, decodeTag(tag, value))
		default:
			attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: strings.ToLower(strings.TrimPrefix(name, escapePrefix)), Value: value})
		}
	}
	return attributes
}

// decodeTag keeps as it is what encodeTags did not write.
func decodeTag(name, value string) schemas.Pair {
	if plain, err := url.PathUnescape(name); err == nil {
		name = plain
	}
	if plain, err := strconv.Unquote(value); err == nil && value[0] == '"' {
		value = plain
	}
	return schemas.Pair{Name: name, Value: value}
}
