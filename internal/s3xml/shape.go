package s3xml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// No document of S3's comes near these.
const (
	maxDepth      = 16
	maxChildKinds = 32
	maxElements   = 200_000
)

// level is an element that has not been closed yet.
type level struct {
	*layout
	seen    []string
	hasText bool
}

// checkShape refuses what package xml would pass over in silence: of a repeated element it keeps the
// last, and it skips unknown elements and attributes, an element within a text, a text between
// elements and all after the root.
func checkShape(text []byte, document *layout) error {
	decoder := newDecoder(text)
	open := []level{{layout: document}}
	for elements := 0; ; {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return notXML(decoder, err)
		}
		current := &open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxDepth {
				return malformedAt(line, "The XML is nested more than %d deep.", maxDepth)
			}
			if elements++; elements > maxElements {
				return malformedAt(line, "The XML has more than %d elements.", maxElements)
			}
			if len(open) == 1 && len(current.seen) > 0 {
				return malformedAt(line, "The XML has more than one root element.")
			}
			child, err := current.enter(token, line)
			if err != nil {
				return err
			}
			open = append(open, level{layout: child})
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			rest := bytes.TrimSpace(token)
			if len(rest) == 0 {
				continue
			}
			blank, _, _ := bytes.Cut(token, rest)
			line += bytes.Count(blank, []byte("\n"))
			switch current.hasText = true; {
			case len(open) == 1:
				return malformedAt(line, "The body must be an XML document, and nothing else.")
			case len(current.children) > 0:
				return malformedAt(line, "%.64s has text, and takes only the elements %s.", current.name, strings.Join(current.childNames(), ", "))
			case len(current.seen) > 0:
				return malformedAt(line, "%.64s has the element %.64q in its text.", current.name, current.seen[0])
			}
		}
	}
	if len(open[0].seen) == 0 {
		return Malformed("The body must be an XML document, and is empty.")
	}
	return nil
}

func notXML(decoder *xml.Decoder, err error) error {
	line, _ := decoder.InputPos()
	cause := err.Error()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		cause = syntax.Msg
	}
	return malformedAt(line, "The body is not XML: %.256s.", cause)
}

// enter notes a child, and returns its layout.
func (l *level) enter(start xml.StartElement, line int) (*layout, error) {
	name := start.Name.Local
	child := l.child(name)
	switch {
	case l.text || l.hasText:
		return nil, malformedAt(line, "%.64s has the element %.64q in its text.", l.name, name)
	case child == nil && l.open:
		child = anything(name)
	case child == nil:
		if meant, ok := usertext.Nearest(name, l.childNames()); ok {
			return nil, malformedAt(line, "%s has no element %.64q. Did you mean %s?", l.name, name, meant)
		}
		return nil, malformedAt(line, "%s has no element %.64q. It takes %s.", l.name, name, strings.Join(l.childNames(), ", "))
	}
	for _, attribute := range start.Attr {
		if attribute.Name.Space == "" && attribute.Name.Local != "xmlns" {
			return nil, malformedAt(line, "%.64s has the attribute %.64q. Write each value as an element.", name, attribute.Name.Local)
		}
	}
	switch seen := slices.Contains(l.seen, name); {
	case seen && !child.listed:
		return nil, malformedAt(line, "%.64s has more than one %.64q.", l.name, name)
	case seen:
	case len(l.seen) == maxChildKinds:
		return nil, malformedAt(line, "%.64s has more than %d kinds of element.", l.name, maxChildKinds)
	default:
		l.seen = append(l.seen, name)
	}
	return child, nil
}
