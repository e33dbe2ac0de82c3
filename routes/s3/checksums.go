package s3

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"net/http"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

const (
	checksumPrefix     = "X-Amz-Checksum-"
	headerAlgorithm    = checksumPrefix + "Algorithm"
	headerChecksumType = checksumPrefix + "Type"
	headerChecksumMode = checksumPrefix + "Mode"
	headerSDKAlgorithm = "X-Amz-Sdk-Checksum-Algorithm"
)

// checksumHeaders returns the headers with which a request vouches for a body.
func checksumHeaders() []string {
	names := []string{headerAlgorithm, headerSDKAlgorithm}
	for _, algorithm := range checksum.Algorithms() {
		names = append(names, http.CanonicalHeaderKey(algorithm.Header()))
	}
	return names
}

// parseAlgorithm returns an empty algorithm for an empty name.
func parseAlgorithm(name string) (checksum.Algorithm, error) {
	algorithm, ok := checksum.Parse(name)
	if !ok && name != "" {
		return "", s3error.New(s3error.NotImplemented, "The checksum %.64q is not supported: use one of %v.", name, checksum.Algorithms())
	}
	return algorithm, nil
}

// parseSum refuses a text that is no checksum as it does a wrong one. Ceph does too; AWS says InvalidRequest.
func parseSum(algorithm checksum.Algorithm, text string) ([]byte, error) {
	sum, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(sum) != algorithm.Size() {
		return nil, s3error.New(s3error.BadDigest, "The value of %s must be %d bytes in base64.", algorithm.Header(), algorithm.Size())
	}
	return sum, nil
}

// claim is what a request's headers say about a checksum. It may name an algorithm and give no value.
type claim struct {
	algorithm checksum.Algorithm
	inHeader  bool
	text      string
}

func (c *call) checksumClaim() (claimed claim, err error) {
	claimed.algorithm, _ = checksum.Parse(strings.TrimPrefix(c.verified.TrailerName, "x-amz-checksum-"))
	for name := range c.request.Header {
		suffix, ok := strings.CutPrefix(name, checksumPrefix)
		if !ok {
			continue
		}
		if algorithm, ok := checksum.Parse(suffix); ok {
			if claimed.algorithm != "" {
				return claim{}, s3error.New(s3error.InvalidRequest, "A request may carry one checksum, as a header or as a trailer.")
			}
			claimed = claim{algorithm: algorithm, inHeader: true, text: c.header(name)}
		}
	}
	for _, name := range [...]string{headerSDKAlgorithm, headerAlgorithm} {
		switch named, err := parseAlgorithm(c.header(name)); {
		case err != nil:
			return claim{}, err
		case claimed.algorithm == "":
			claimed.algorithm = named
		case named != "" && named != claimed.algorithm:
			return claim{}, s3error.New(s3error.InvalidRequest, "%s says %s, but the checksum is %s.", strings.ToLower(name), named, claimed.algorithm)
		}
	}
	return claimed, nil
}

// plainPayload returns the body with its Content-MD5.
func (c *call) plainPayload() (payload gateway.Payload, err error) {
	payload = gateway.Payload{Body: c.verified.Body, Size: c.verified.Size}
	if _, sent := c.request.Header["Content-Md5"]; sent {
		if payload.MD5, err = base64.StdEncoding.DecodeString(c.header("Content-Md5")); err != nil || len(payload.MD5) != md5.Size {
			return payload, s3error.New(s3error.InvalidDigest, "The Content-MD5 must be 16 bytes in base64.")
		}
	}
	return payload, nil
}

// payload returns the body with every digest that the client gave for it.
func (c *call) payload() (gateway.Payload, error) {
	payload, err := c.plainPayload()
	if err != nil {
		return payload, err
	}
	claimed, err := c.checksumClaim()
	payload.Algorithm = claimed.algorithm
	if claimed.inHeader {
		var sum []byte
		sum, err = parseSum(claimed.algorithm, claimed.text)
		payload.Expected = func() ([]byte, error) { return sum, nil }
	} else if c.verified.TrailerName != "" {
		payload.Expected = func() ([]byte, error) { return parseSum(claimed.algorithm, c.verified.TrailerValue()) }
	}
	return payload, err
}

// document reads a checked body of at most limit bytes.
func (c *call) document(limit int64) ([]byte, error) {
	payload, err := c.payload()
	if err != nil {
		return nil, err
	}
	return c.readAll(payload, limit)
}

func readXML[T any](c *call, limit int64, doc *T) error {
	data, err := c.document(limit)
	if err != nil {
		return err
	}
	return decodeXML(c, data, doc)
}

// shownSum is a checksum as answers show it. The zero value shows nothing.
type shownSum struct {
	algorithm checksum.Algorithm
	text      string
	kind      gateway.ChecksumType
}

func partSum(algorithm checksum.Algorithm, sum []byte) shownSum {
	if len(sum) == 0 {
		return shownSum{}
	}
	return shownSum{algorithm: algorithm, text: base64.StdEncoding.EncodeToString(sum)}
}

func objectSum(object gateway.Object) shownSum {
	stored := object.Content.Checksum
	shown := partSum(checksum.Algorithm(stored.Algorithm), stored.Sum)
	if shown.text != "" {
		shown.kind = gateway.TypeOf(stored)
	}
	if stored.Composite {
		shown.text += "-" + strconv.Itoa(len(object.Content.Parts))
	}
	return shown
}

func (c *call) setSum(sum shownSum) {
	c.set(sum.algorithm.Header(), sum.text)
	c.set("x-amz-checksum-type", string(sum.kind))
}

// checksumElements are embedded in each document that shows a checksum.
type checksumElements struct {
	Sum          *s3xml.Element
	ChecksumType gateway.ChecksumType `xml:",omitempty"`
}

func (s shownSum) elements() checksumElements {
	if s.text == "" {
		return checksumElements{}
	}
	return checksumElements{Sum: &s3xml.Element{XMLName: xml.Name{Local: "Checksum" + string(s.algorithm)}, Text: s.text}, ChecksumType: s.kind}
}
