package s3xml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
)

// No document of S3's comes near these.
const (
	maxDepth      = 16
	maxChildKinds = 32
	maxElements   = 200_000
)

// level is an element that has not been closed yet.
type level struct {
	name     string
	children []string
	hasText  bool
}

// checkShape refuses what package xml would pass over in silence: of a repeated element it keeps
// the last, and it skips an element within a text, a text between elements and all after the root.
func checkShape(data []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	open := []level{{name: "The document"}}
	for elements := 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return Malformed("The body is not XML in UTF-8: %.256s.", err.Error())
		}
		current := &open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxDepth {
				return Malformed("The XML is nested more than %d deep.", maxDepth)
			}
			if elements++; elements > maxElements {
				return Malformed("The XML has more than %d elements.", maxElements)
			}
			if len(open) == 1 && len(current.children) > 0 {
				return Malformed("The XML has more than one root element.")
			}
			if err := current.add(token.Name.Local); err != nil {
				return err
			}
			open = append(open, level{name: token.Name.Local})
		case xml.EndElement:
			if len(current.children) > 0 && (current.hasText || isText(current.name)) {
				return Malformed("%.64s has the element %.64q in its text.", current.name, current.children[0])
			}
			open = open[:len(open)-1]
		case xml.CharData:
			current.hasText = current.hasText || len(bytes.TrimSpace(token)) > 0
		}
	}
	if open[0].hasText || len(open[0].children) == 0 {
		return Malformed("The body must be an XML document, and nothing else.")
	}
	return nil
}

func (l *level) add(child string) error {
	switch seen := slices.Contains(l.children, child); {
	case seen && !isListed(child):
		return Malformed("%.64s has more than one %.64q.", l.name, child)
	case seen:
	case len(l.children) == maxChildKinds:
		return Malformed("%.64s has more than %d kinds of element.", l.name, maxChildKinds)
	default:
		l.children = append(l.children, child)
	}
	return nil
}

// isListed reports whether an element may be repeated.
func isListed(name string) bool {
	return name == "Object" || name == "Part" || name == "Rule" || name == "Tag" || name == "Grant"
}

// isText reports whether an element is one whose empty text has a meaning of its own.
func isText(name string) bool {
	return name == "Prefix" || name == "Value" || name == "VersionId" || name == "ETag" || name == "StorageClass" || name == "LocationConstraint"
}
