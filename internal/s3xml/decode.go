// Package s3xml owns what all of S3's XML documents share: how one is read, and how users' text is
// written into one.
package s3xml

import (
	"bytes"
	"encoding/xml"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// Namespace is the namespace of S3's documents. Clients need not give it.
const Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// Element is an element that a document's type has no field for. A field of these, tagged ",any",
// lets the caller refuse by name what package xml would skip.
type Element struct {
	XMLName xml.Name
	Text    string `xml:",chardata"`
}

// Decode reads data, which must hold one document and nothing else, into the struct that doc points to.
func Decode[T any](data []byte, doc *T) error {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if err := checkShape(data); err != nil {
		return err
	}
	if err := xml.Unmarshal(data, doc); err != nil {
		return Malformed("The XML is not as expected: %.256s.", err.Error())
	}
	return nil
}

// Malformed returns a MalformedXML error.
func Malformed(format string, args ...any) error {
	return s3error.New(s3error.MalformedXML, format, args...)
}

// NoneUnknown refuses the first of a parent's unknown elements, if it has any.
func NoneUnknown(parent string, unknown []Element) error {
	if len(unknown) == 0 {
		return nil
	}
	return Malformed("%s has no element %.64q.", parent, unknown[0].XMLName.Local)
}
