package s3

import (
	"net/http"
	"strings"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// uploadName is embedded in the answers about one upload.
type uploadName struct {
	Bucket   string
	Key      string `xml:",omitempty"`
	UploadID string `xml:"UploadId"`
}

func nameOf(upload gateway.Upload) uploadName {
	return uploadName{Bucket: upload.Bucket, Key: echo(upload.Key), UploadID: upload.ID}
}

// uploadElements are embedded in each document that describes an upload.
type uploadElements struct {
	Initiator         *account
	Owner             *account
	StorageClass      string
	ChecksumAlgorithm string               `xml:",omitempty"`
	ChecksumType      gateway.ChecksumType `xml:",omitempty"`
}

func describe(upload gateway.Upload) uploadElements {
	return uploadElements{owner(), owner(), standardClass, upload.Checksum.Algorithm, gateway.TypeOf(upload.Checksum)}
}

func (c *call) checksumType() gateway.ChecksumType {
	return gateway.ChecksumType(strings.ToUpper(c.header(headerChecksumType)))
}

func createUpload(c *call) (err error) {
	request := gateway.UploadRequest{Bucket: c.bucket, Key: c.key, Type: c.checksumType()}
	if request.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if request.Algorithm, err = parseAlgorithm(c.header(headerAlgorithm)); err != nil {
		return err
	}
	upload, err := c.gateway.CreateUpload(c.ctx, request)
	if err != nil {
		return err
	}
	c.set("x-amz-checksum-algorithm", upload.Checksum.Algorithm)
	c.set("x-amz-checksum-type", string(gateway.TypeOf(upload.Checksum)))
	return replyXML(c, "InitiateMultipartUploadResult", nameOf(upload))
}

func abortUpload(c *call) error {
	if err := c.gateway.AbortUpload(c.ctx, c.uploadRef()); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent)
}

// partPage is embedded in the two documents that page through parts.
type partPage struct {
	PartNumberMarker     int
	NextPartNumberMarker int
	MaxParts             int
	IsTruncated          bool
	Parts                []listedPart `xml:"Part"`
}

type listedPart struct {
	PartNumber   int
	LastModified string `xml:",omitempty"`
	ETag         string `xml:",omitempty"`
	Size         int64
	checksumElements
}

func (p *partPage) add(part listedPart) {
	p.Parts, p.NextPartNumberMarker = append(p.Parts, part), part.PartNumber
}

func listParts(c *call) (err error) {
	var doc struct {
		uploadName
		uploadElements
		partPage
	}
	if doc.MaxParts, err = c.count("max-parts", gateway.MaxListed); err != nil {
		return err
	}
	if doc.PartNumberMarker, err = c.count("part-number-marker", 0); err != nil {
		return err
	}
	list, err := c.gateway.Parts(c.ctx, c.uploadRef(), doc.PartNumberMarker, doc.MaxParts)
	if err != nil {
		return err
	}
	doc.uploadName, doc.uploadElements, doc.IsTruncated = nameOf(list.Upload), describe(list.Upload), list.Truncated
	for _, part := range list.Parts {
		sum := partSum(checksum.Algorithm(list.Upload.Checksum.Algorithm), part.Checksum)
		doc.add(listedPart{part.Number, objectTime(part.Modified), quote(part.ETag), part.Size, sum.elements()})
	}
	return replyXML(c, "ListPartsResult", doc)
}

type uploadList struct {
	Bucket             string
	KeyMarker          s3xml.Text
	UploadIDMarker     s3xml.Text `xml:"UploadIdMarker"`
	NextKeyMarker      s3xml.Text
	NextUploadIDMarker string `xml:"NextUploadIdMarker"`
	MaxUploads         int
	pageElements
	Uploads []listedUpload `xml:"Upload"`
}

type listedUpload struct {
	Key       s3xml.Text
	UploadID  string `xml:"UploadId"`
	Initiated string
	uploadElements
}

func listUploads(c *call) error {
	l, err := c.listing("max-uploads", "key-marker")
	if err != nil {
		return err
	}
	l.IDMarker = c.query("upload-id-marker")
	page, err := c.gateway.ListUploads(c.ctx, l.ListRequest)
	if err != nil {
		return err
	}
	doc := uploadList{
		Bucket:             c.bucket,
		KeyMarker:          l.show(l.KeyMarker),
		UploadIDMarker:     s3xml.Text(l.IDMarker),
		NextKeyMarker:      l.show(page.NextKey),
		NextUploadIDMarker: page.NextID,
		MaxUploads:         l.Limit,
		pageElements:       l.elements(page.Prefixes, page.Truncated),
	}
	for _, upload := range page.Items {
		doc.Uploads = append(doc.Uploads, listedUpload{l.show(upload.Key), upload.ID, xmlTime(upload.Initiated()), describe(upload)})
	}
	return replyXML(c, "ListMultipartUploadsResult", doc)
}
