package s3

import (
	"encoding/xml"
	"net/http"
	"net/url"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
	"github.com/afterbeat/afterbeat/schemas"
)

const headerTagging = "X-Amz-Tagging"

type tagSet struct {
	Tags []tag `xml:"Tag"`
}

type tag struct {
	Key   s3xml.Text
	Value s3xml.Text
}

// parseTagging reads tags in the form of a URL's query. It keeps repeats, which the gateway refuses.
func parseTagging(header string) (tags []schemas.Pair, err error) {
	for item := range strings.SplitSeq(header, "&") {
		if item == "" {
			continue
		}
		name, value, _ := strings.Cut(item, "=")
		name, nameErr := url.QueryUnescape(name)
		value, valueErr := url.QueryUnescape(value)
		if nameErr != nil || valueErr != nil {
			return nil, s3error.New(s3error.InvalidArgument, "x-amz-tagging must be URL-encoded, as in a=1&b=2.")
		}
		tags = append(tags, schemas.Pair{Name: name, Value: value})
	}
	return tags, nil
}

func getTags(c *call) error {
	object, err := c.head()
	if err != nil {
		return err
	}
	var doc struct{ TagSet tagSet }
	for _, pair := range object.Attributes.Tags {
		doc.TagSet.Tags = append(doc.TagSet.Tags, tag{Key: s3xml.Text(pair.Name), Value: s3xml.Text(pair.Value)})
	}
	return replyXML(c, "Tagging", doc)
}

func putTags(c *call) error {
	var doc struct {
		XMLName xml.Name `xml:"Tagging"`
		TagSet  *tagSet
	}
	if err := readXML(c, maxSettingsDocument, &doc); err != nil {
		return err
	}
	if doc.TagSet == nil {
		return s3xml.Malformed("Tagging needs a TagSet.")
	}
	var tags []schemas.Pair
	for _, item := range doc.TagSet.Tags {
		tags = append(tags, schemas.Pair{Name: string(item.Key), Value: string(item.Value)})
	}
	return c.replaceTags(tags, http.StatusOK)
}

func deleteTags(c *call) error { return c.replaceTags(nil, http.StatusNoContent) }

func (c *call) replaceTags(tags []schemas.Pair, status int) error {
	object, err := c.gateway.SetTags(c.ctx, c.ref(), tags)
	c.setVersion(object)
	if err != nil {
		return err
	}
	return c.reply(status)
}
