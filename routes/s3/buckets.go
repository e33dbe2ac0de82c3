package s3

import (
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

const (
	// maxSettingsDocument bounds the XML of a bucket's location or versioning, of tags and of an ACL.
	maxSettingsDocument = 64 << 10
	maxListedBuckets    = 10000
)

type bucketList struct {
	Owner   *account
	Buckets struct {
		Bucket []listedBucket
	}
	Prefix            s3xml.Text `xml:",omitempty"`
	ContinuationToken string     `xml:",omitempty"`
}

type listedBucket struct {
	Name         string
	CreationDate string
	BucketRegion string
}

func listBuckets(c *call) error {
	limit, err := c.count("max-buckets", maxListedBuckets)
	if err != nil || limit < 1 || limit > maxListedBuckets {
		return s3error.New(s3error.InvalidArgument, "max-buckets must be a whole number from 1 to %d.", maxListedBuckets)
	}
	after, err := parseToken(c.query("continuation-token"))
	if err != nil {
		return err
	}
	buckets, err := c.gateway.Buckets(c.ctx)
	if err != nil {
		return err
	}
	if region := c.query("bucket-region"); region != "" && region != gateway.Region {
		buckets = nil
	}
	prefix := c.query("prefix")
	doc := bucketList{Owner: owner(), Prefix: s3xml.Text(prefix)}
	for _, bucket := range buckets {
		if bucket.Name <= after || !strings.HasPrefix(bucket.Name, prefix) || !c.verified.Key.Reaches(bucket.Name) {
			continue
		}
		if len(doc.Buckets.Bucket) == limit {
			doc.ContinuationToken = token(doc.Buckets.Bucket[limit-1].Name)
			break
		}
		doc.Buckets.Bucket = append(doc.Buckets.Bucket, listedBucket{bucket.Name, xmlTime(bucket.Created), gateway.Region})
	}
	return replyXML(c, "ListAllMyBucketsResult", doc)
}

func createBucket(c *call) error {
	data, err := c.document(maxSettingsDocument)
	if err != nil {
		return err
	}
	var doc struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Unknown            []s3xml.Element `xml:",any"`
	}
	if len(data) > 0 {
		if err := decodeXML(c, data, &doc); err != nil {
			return err
		}
	}
	if len(doc.Unknown) > 0 {
		return s3error.New(s3error.NotImplemented, "%.64q is not supported in a CreateBucketConfiguration.", doc.Unknown[0].XMLName.Local)
	}
	if err := c.gateway.CreateBucket(c.ctx, c.bucket, strings.TrimSpace(doc.LocationConstraint)); err != nil {
		return err
	}
	c.set("Location", "/"+c.bucket)
	return c.reply(http.StatusOK)
}

func headBucket(c *call) error {
	if err := c.checkExists(); err != nil {
		return err
	}
	c.set("x-amz-bucket-region", gateway.Region)
	return c.reply(http.StatusOK)
}

func deleteBucket(c *call) error {
	if err := c.gateway.DeleteBucket(c.ctx, c.bucket); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}

func getLocation(c *call) error {
	bucket, err := c.gateway.Bucket(c.ctx, c.bucket)
	if err != nil {
		return err
	}
	return replyXML(c, "LocationConstraint", gateway.LocationConstraint(bucket))
}

type versioningDocument struct {
	XMLName   xml.Name           `xml:"VersioningConfiguration"`
	Status    gateway.Versioning `xml:",omitempty"`
	MFADelete string             `xml:"MfaDelete,omitempty"`
}

func getVersioning(c *call) error {
	bucket, err := c.gateway.Bucket(c.ctx, c.bucket)
	if err != nil {
		return err
	}
	return replyXML(c, "VersioningConfiguration", versioningDocument{Status: bucket.Versioning})
}

func putVersioning(c *call) error {
	var doc versioningDocument
	if err := readXML(c, maxSettingsDocument, &doc); err != nil {
		return err
	}
	if doc.MFADelete != "" && doc.MFADelete != "Disabled" {
		return notImplemented("MFA delete")
	}
	if err := c.gateway.SetVersioning(c.ctx, c.bucket, doc.Status); err != nil {
		return err
	}
	return c.reply(http.StatusOK)
}

func getReplication(c *call) error {
	document, err := c.gateway.Replication(c.ctx, c.bucket)
	if err != nil {
		return err
	}
	return c.replyDocument([]byte(document))
}

func putReplication(c *call) error {
	document, err := c.document(rules.MaxDocument)
	if err != nil {
		return err
	}
	if err := c.slot.Parse(c.ctx, len(document), func() error { return c.gateway.SetReplication(c.ctx, c.bucket, document) }); err != nil {
		return err
	}
	return c.reply(http.StatusOK)
}

func deleteReplication(c *call) error {
	if err := c.gateway.DeleteReplication(c.ctx, c.bucket); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}
