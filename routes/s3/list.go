package s3

import (
	"encoding/xml"
	"strconv"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

type listedObject struct {
	Key          s3xml.Text
	LastModified string
	ETag         string
	Size         int64
	Owner        *account
	StorageClass string
}

func (l listing) objects(versions []gateway.Version, ownedBy *account) []listedObject {
	objects := make([]listedObject, len(versions))
	for i, v := range versions {
		objects[i] = listedObject{l.show(v.Key), objectTime(v.Modified), quote(v.ETag), v.Size, ownedBy, standardClass}
	}
	return objects
}

type objectList struct {
	Name       string
	Marker     s3xml.Text
	NextMarker s3xml.Text `xml:",omitempty"`
	MaxKeys    int
	pageElements
	Contents []listedObject
}

func listObjects(c *call) error {
	l, err := c.listing("max-keys", "marker")
	if err != nil {
		return err
	}
	page, err := c.gateway.ListObjects(c.ctx, l.ListRequest)
	if err != nil {
		return err
	}
	doc := objectList{
		Name:         c.bucket,
		Marker:       l.show(l.KeyMarker),
		MaxKeys:      l.Limit,
		pageElements: l.elements(page.Prefixes, page.Truncated),
		Contents:     l.objects(page.Items, owner()),
	}
	if l.Delimiter != "" { // without one, clients go on from the last key
		doc.NextMarker = l.show(page.NextKey)
	}
	return replyXML(c, "ListBucketResult", doc)
}

type objectListV2 struct {
	Name                  string
	StartAfter            s3xml.Text `xml:",omitempty"`
	ContinuationToken     *string
	NextContinuationToken string `xml:",omitempty"`
	KeyCount              int
	MaxKeys               int
	pageElements
	Contents []listedObject
}

func listObjectsV2(c *call) error {
	if c.query("list-type") != "2" {
		return s3error.New(s3error.InvalidArgument, "list-type must be 2.")
	}
	l, err := c.listing("max-keys", "start-after")
	if err != nil {
		return err
	}
	var ownedBy *account
	if text := c.query("fetch-owner"); text != "" {
		if fetch, err := strconv.ParseBool(text); err != nil {
			return s3error.New(s3error.InvalidArgument, "fetch-owner must be true or false.")
		} else if fetch {
			ownedBy = owner()
		}
	}
	doc := objectListV2{Name: c.bucket, StartAfter: l.show(l.KeyMarker), MaxKeys: l.Limit}
	if given := c.verified.Query["continuation-token"]; given != nil {
		doc.ContinuationToken = &given[0]
	}
	if given := c.query("continuation-token"); given != "" {
		if l.KeyMarker, err = parseToken(given); err != nil {
			return err
		}
	}
	page, err := c.gateway.ListObjects(c.ctx, l.ListRequest)
	if err != nil {
		return err
	}
	doc.NextContinuationToken, doc.KeyCount = token(page.NextKey), len(page.Items)+len(page.Prefixes)
	doc.pageElements, doc.Contents = l.elements(page.Prefixes, page.Truncated), l.objects(page.Items, ownedBy)
	return replyXML(c, "ListBucketResult", doc)
}

type versionList struct {
	Name                string
	KeyMarker           s3xml.Text
	VersionIDMarker     string     `xml:"VersionIdMarker"`
	NextKeyMarker       s3xml.Text `xml:",omitempty"`
	NextVersionIDMarker string     `xml:"NextVersionIdMarker,omitempty"`
	MaxKeys             int
	pageElements
	Entries []listedVersion
}

// listedVersion is a Version or a DeleteMarker. They come mixed, in the order of the listing.
type listedVersion struct {
	XMLName      xml.Name
	Key          s3xml.Text
	VersionID    string `xml:"VersionId"`
	IsLatest     bool
	LastModified string
	ETag         string `xml:",omitempty"`
	Size         *int64
	Owner        *account
	StorageClass string `xml:",omitempty"`
}

func listVersions(c *call) error {
	l, err := c.listing("max-keys", "key-marker")
	if err != nil {
		return err
	}
	l.IDMarker = c.query("version-id-marker")
	page, err := c.gateway.ListVersions(c.ctx, l.ListRequest)
	if err != nil {
		return err
	}
	doc := versionList{
		Name:                c.bucket,
		KeyMarker:           l.show(l.KeyMarker),
		VersionIDMarker:     l.IDMarker,
		NextKeyMarker:       l.show(page.NextKey),
		NextVersionIDMarker: page.NextID,
		MaxKeys:             l.Limit,
		pageElements:        l.elements(page.Prefixes, page.Truncated),
	}
	for _, v := range page.Items {
		entry := listedVersion{Key: l.show(v.Key), VersionID: v.PublicID(), IsLatest: v.Latest, LastModified: objectTime(v.Modified), Owner: owner()}
		if entry.XMLName.Local = "DeleteMarker"; !v.DeleteMarker {
			entry.XMLName.Local, entry.ETag, entry.Size, entry.StorageClass = "Version", quote(v.ETag), &v.Size, standardClass
		}
		doc.Entries = append(doc.Entries, entry)
	}
	return replyXML(c, "ListVersionsResult", doc)
}
