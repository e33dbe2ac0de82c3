package s3

import (
	"encoding/xml"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

const (
	headerObjectSize = "X-Amz-Mp-Object-Size"
	// maxCompleteDocument has room for the most parts, indented and with the longest checksum.
	maxCompleteDocument = 4 << 20
)

type completeDocument struct {
	XMLName xml.Name       `xml:"CompleteMultipartUpload"`
	Parts   []completePart `xml:"Part"`
}

type completePart struct {
	PartNumber int
	ETag       string
	Checksums  []s3xml.Element `xml:",any"`
}

type completeResult struct {
	Location string
	Bucket   string
	Key      string `xml:",omitempty"`
	ETag     string
	checksumElements
}

func completeUpload(c *call) (err error) {
	request := gateway.CompleteRequest{UploadRef: c.uploadRef(), Conditions: c.conditions(), Type: c.checksumType()}
	if request.Parts, err = c.readChosenParts(); err != nil {
		return err
	}
	if err := c.readExpectations(&request); err != nil {
		return err
	}
	object, err := c.gateway.CompleteUpload(c.ctx, request)
	if err != nil {
		return err
	}
	scheme := "http://"
	if c.request.TLS != nil {
		scheme = "https://"
	}
	c.setNewVersion(object)
	return replyXML(c, "CompleteMultipartUploadResult", completeResult{
		Location:         scheme + c.request.Host + c.request.URL.EscapedPath(),
		Bucket:           c.bucket,
		Key:              echo(c.key),
		ETag:             quote(object.ETag),
		checksumElements: objectSum(object).elements(),
	})
}

// readExpectations reads the headers about the whole object. Here a checksum is not the body's.
func (c *call) readExpectations(request *gateway.CompleteRequest) error {
	if c.verified.TrailerName != "" {
		return notImplemented("A trailing checksum in CompleteMultipartUpload")
	}
	claimed, err := c.checksumClaim()
	if err != nil {
		return err
	}
	if request.Algorithm = claimed.algorithm; claimed.inHeader {
		text, count, composite := strings.Cut(claimed.text, "-")
		if request.Checksum, err = parseSum(claimed.algorithm, text); err != nil {
			return err
		}
		if composite && count != strconv.Itoa(len(request.Parts)) {
			return s3error.New(s3error.BadDigest, "The checksum is not one of %d parts.", len(request.Parts))
		}
	}
	if text := c.header(headerObjectSize); text != "" {
		size, ok := parseOffset(text)
		if !ok {
			return s3error.New(s3error.InvalidArgument, "x-amz-mp-object-size must be a number of bytes.")
		}
		request.Size = &size
	}
	return nil
}

func (c *call) readChosenParts() ([]gateway.ChosenPart, error) {
	payload, err := c.plainPayload()
	if err != nil {
		return nil, err
	}
	data, err := c.readAll(payload, maxCompleteDocument)
	if err != nil {
		return nil, err
	}
	var doc completeDocument
	if err := decodeXML(c, data, &doc); err != nil {
		return nil, err
	}
	parts := make([]gateway.ChosenPart, len(doc.Parts))
	for i, part := range doc.Parts {
		if parts[i], err = part.chosen(); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

func (p completePart) chosen() (part gateway.ChosenPart, err error) {
	part = gateway.ChosenPart{Number: p.PartNumber, ETag: strings.TrimSpace(p.ETag)}
	for i, element := range p.Checksums {
		name, ok := strings.CutPrefix(element.XMLName.Local, "Checksum")
		text := strings.TrimSpace(element.Text)
		switch {
		case !ok || name == "":
			return part, s3xml.Malformed("Part has no element %.64q.", p.Checksums[i].XMLName.Local)
		case text == "":
			continue
		case part.Algorithm != "":
			return part, s3error.New(s3error.InvalidPart, "Part %d has more than one checksum.", part.Number)
		}
		if part.Algorithm, err = parseAlgorithm(name); err != nil {
			return part, err
		}
		if part.Checksum, err = parseSum(part.Algorithm, text); err != nil {
			return part, s3error.New(s3error.InvalidPart, "The checksum of part %d is not a %s in base64.", part.Number, part.Algorithm)
		}
	}
	return part, nil
}
