package s3

import (
	"encoding/xml"
	"net/http"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

const (
	maxDeletes = 1000
	// maxDeleteDocument has room for that many of the longest keys, with every byte escaped.
	maxDeleteDocument = 8 << 20
)

func deleteObject(c *call) error {
	ref := c.ref()
	object, err := c.gateway.Delete(c.ctx, gateway.DeleteRequest{Ref: ref, IfMatch: c.header("If-Match")})
	if err != nil {
		return err
	}
	c.set("x-amz-version-id", ref.VersionID) // also if that version was gone already
	c.setVersion(object)
	return c.reply(http.StatusNoContent)
}

type deleteDocument struct {
	XMLName xml.Name `xml:"Delete"`
	Quiet   bool
	Objects []struct {
		Key       string
		VersionID string `xml:"VersionId"`
		ETag      string
		Unknown   []s3xml.Element `xml:",any"`
	} `xml:"Object"`
}

type deleteResult struct {
	Deleted []deleteOutcome
	Error   []deleteOutcome
}

type deleteOutcome struct {
	Key                   string
	VersionID             string       `xml:"VersionId,omitempty"`
	DeleteMarker          bool         `xml:",omitempty"`
	DeleteMarkerVersionID string       `xml:"DeleteMarkerVersionId,omitempty"`
	Code                  s3error.Code `xml:",omitempty"`
	Message               string       `xml:",omitempty"`
}

func deleteObjects(c *call) error {
	if _, err := c.gateway.Bucket(c.ctx, c.bucket); err != nil {
		return err
	}
	doc, err := c.readDeletes()
	if err != nil {
		return err
	}
	requests := make([]gateway.DeleteRequest, len(doc.Objects))
	for i, item := range doc.Objects {
		if len(item.Unknown) > 0 {
			return s3error.New(s3error.NotImplemented, "A delete on condition of %.64q is not supported: use ETag.", item.Unknown[0].XMLName.Local)
		}
		requests[i] = gateway.DeleteRequest{Ref: gateway.Ref{Bucket: c.bucket, Key: item.Key, VersionID: item.VersionID}, IfMatch: item.ETag}
	}
	if err := c.gateway.CheckAvailable(c.ctx, c.bucket); err != nil {
		return err
	}
	var result deleteResult
	for i, deleted := range c.gateway.DeleteMany(c.ctx, requests) {
		outcome := deleteOutcome{Key: requests[i].Key, VersionID: requests[i].VersionID}
		if deleted.Object.DeleteMarker {
			outcome.DeleteMarker, outcome.DeleteMarkerVersionID = true, deleted.Object.PublicID()
		}
		if deleted.Err != nil {
			refusal := c.report(deleted.Err)
			result.Error = append(result.Error, deleteOutcome{Key: outcome.Key, VersionID: outcome.VersionID, Code: refusal.Code, Message: refusal.Message})
		} else if !doc.Quiet {
			result.Deleted = append(result.Deleted, outcome)
		}
	}
	return replyXML(c, "DeleteResult", result)
}

func (c *call) readDeletes() (doc deleteDocument, err error) {
	payload, err := c.payload()
	if err != nil {
		return doc, err
	}
	if payload.MD5 == nil && payload.Expected == nil {
		return doc, s3error.New(s3error.InvalidRequest, "A batch delete needs Content-MD5 or an x-amz-checksum header.")
	}
	data, err := c.readAll(payload, maxDeleteDocument)
	if err != nil {
		return doc, err
	}
	if err := decodeXML(c, data, &doc); err != nil {
		return doc, err
	}
	if len(doc.Objects) < 1 || len(doc.Objects) > maxDeletes {
		return doc, s3xml.Malformed("A batch delete takes 1 to %d objects, and this has %d.", maxDeletes, len(doc.Objects))
	}
	return doc, nil
}
