package azure

import (
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/afterbeat/afterbeat/schemas"
)

// Azure's limits on tags.
const (
	maxTagName  = 128
	maxTagValue = 256
)

// properties is a version's attributes as the SDK takes them.
type properties struct {
	headers  blob.HTTPHeaders
	metadata map[string]*string
	tags     map[string]string
}

func newProperties(attributes schemas.Attributes) (properties, error) {
	p := properties{metadata: map[string]*string{}}
	for _, item := range attributes.Metadata {
		p.metadata[metadataName(item.Name)] = new(metadataValue(item.Value))
	}
	if attributes.Expires != "" {
		p.keep("expires", attributes.Expires)
	}
	if attributes.ContentType == "" {
		p.keep("content-type", "") // Azure gives such a blob a type of its own
	}
	p.headers = blob.HTTPHeaders{
		BlobContentType:        p.header("content-type", attributes.ContentType),
		BlobContentEncoding:    p.header("content-encoding", attributes.ContentEncoding),
		BlobContentDisposition: p.header("content-disposition", attributes.ContentDisposition),
		BlobContentLanguage:    p.header("content-language", attributes.ContentLanguage),
		BlobCacheControl:       p.header("cache-control", attributes.CacheControl),
	}
	var err error
	p.tags, err = newTags(attributes.Tags)
	return p, err
}

// keep stores a header as metadata, under a name that none of the user's maps to.
func (p properties) keep(name, text string) {
	p.metadata[metadataName(name)+"_"] = new(metadataValue(text))
}

// header returns the property for a header. Azure takes only ASCII there, so any other text is
// given in a form that browsers can use, and kept exactly as metadata.
func (p properties) header(name, text string) *string {
	if text == "" {
		return nil
	}
	if !fitsHeader(text) {
		p.keep(name, text)
		text = escape(strings.Trim(text, " "), "%", func(_ int, r rune) bool { return isUnprintable(r) })
	}
	return &text
}

func newTags(tags []schemas.Pair) (map[string]string, error) {
	mapped := make(map[string]string, len(tags))
	for _, tag := range tags {
		name, text := tagText(tag.Name), tagText(tag.Value)
		if len(name) > maxTagName || len(text) > maxTagValue {
			return nil, schemas.Errorf(schemas.Refused, "InvalidTag",
				"the tag %.40q has a name of %d characters and a value of %d once those that Azure forbids are escaped, and Azure allows %d and %d",
				tag.Name, len(name), len(text), maxTagName, maxTagValue)
		}
		mapped[name] = text
	}
	return mapped, nil
}
