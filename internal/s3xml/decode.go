// Package s3xml owns what all of S3's XML documents share: how one is read, and how users' text is
// written into one.
package s3xml

import (
	"encoding/xml"
	"errors"
	"reflect"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// Namespace is the namespace of S3's documents. Clients need not give it.
const Namespace = "http://s3.amazonaws.com/doc/2006-03-01/"

// Element is an element of any name and content. Decode refuses the elements that a struct has no
// field for, unless it has a field of these tagged ",any", which leaves them to the caller.
type Element struct {
	XMLName xml.Name
	Text    string `xml:",chardata"`
}

// Decode reads data, which must hold one document and nothing else, into the struct that doc points
// to. That names the root in its field XMLName. Errors are S3 errors, and name the line.
func Decode[T any](data []byte, doc *T) error {
	text, err := toUTF8(data)
	if err != nil {
		return err
	}
	if err := checkShape(text, documentLayout(reflect.TypeFor[T]())); err != nil {
		return err
	}
	decoder := newDecoder(text)
	if err = decoder.Decode(doc); err == nil {
		return nil
	}
	if refused, ok := errors.AsType[*s3error.Error](err); ok {
		return refused
	}
	line, _ := decoder.InputPos()
	return malformedAt(line, "The XML is not as expected: %.256s.", err.Error())
}

// Malformed returns a MalformedXML error.
func Malformed(format string, args ...any) error {
	return s3error.New(s3error.MalformedXML, format, args...)
}

func malformedAt(line int, format string, args ...any) error {
	return Malformed("Line %d: "+format, append([]any{line}, args...)...)
}
