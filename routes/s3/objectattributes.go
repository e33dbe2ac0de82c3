package s3

import (
	"strings"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	headerObjectAttributes = "X-Amz-Object-Attributes"
	headerMaxParts         = "X-Amz-Max-Parts"
	headerPartMarker       = "X-Amz-Part-Number-Marker"
)

type objectAttributes struct {
	ETag         string `xml:",omitempty"`
	Checksum     *checksumElements
	ObjectParts  *objectParts
	StorageClass string `xml:",omitempty"`
	ObjectSize   *int64
}

type objectParts struct {
	PartsCount int
	partPage
}

func getObjectAttributes(c *call) error {
	object, err := c.headIf()
	if err != nil {
		return err
	}
	var doc objectAttributes
	for name := range strings.SplitSeq(c.header(headerObjectAttributes), ",") {
		switch strings.TrimSpace(name) {
		case "ETag":
			doc.ETag = object.ETag
		case "Checksum":
			if sum := objectSum(object); sum.text != "" {
				sum.text, _, _ = strings.Cut(sum.text, "-") // AWS gives no count of parts here
				doc.Checksum = new(sum.elements())
			}
		case "ObjectParts":
			if doc.ObjectParts, err = c.objectParts(object); err != nil {
				return err
			}
		case "StorageClass":
			doc.StorageClass = standardClass
		case "ObjectSize":
			doc.ObjectSize = &object.Size
		default:
			return s3error.New(s3error.InvalidArgument, "x-amz-object-attributes must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize.")
		}
	}
	c.set("Last-Modified", headerTime(object.Modified))
	return replyXML(c, "GetObjectAttributesResponse", doc)
}

// objectParts returns nil for an object that was written in one piece.
func (c *call) objectParts(object gateway.Object) (doc *objectParts, err error) {
	parts := object.Content.Parts
	doc = &objectParts{PartsCount: len(parts)}
	if doc.MaxParts, err = parseCount("x-amz-max-parts", c.header(headerMaxParts), gateway.MaxListed); err != nil {
		return nil, err
	}
	if doc.PartNumberMarker, err = parseCount("x-amz-part-number-marker", c.header(headerPartMarker), 0); err != nil || !object.Multipart() {
		return nil, err
	}
	first := min(doc.PartNumberMarker, len(parts))
	end := min(first+min(doc.MaxParts, gateway.MaxListed), len(parts))
	for i := first; i < end; i++ {
		sum := partSum(checksum.Algorithm(object.Content.Checksum.Algorithm), parts[i].Checksum)
		doc.add(listedPart{PartNumber: i + 1, Size: parts[i].Size, checksumElements: sum.elements()})
	}
	doc.IsTruncated = first < end && end < len(parts)
	return doc, nil
}
