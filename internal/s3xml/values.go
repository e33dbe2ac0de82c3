package s3xml

import (
	"encoding/xml"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

// Word is a value that cannot have space or quotes around it, such as a status or a number. They are dropped.
type Word string

// UnmarshalText implements encoding.TextUnmarshaler.
func (w *Word) UnmarshalText(text []byte) error {
	*w = Word(usertext.Bare(string(text)))
	return nil
}

// Pattern is text that keys or tags are compared with. Padding or quotes around it would make it match
// nothing, and yet a key may have them, so they are refused unless written as character references.
type Pattern string

// UnmarshalXML implements xml.Unmarshaler.
func (p *Pattern) UnmarshalXML(decoder *xml.Decoder, start xml.StartElement) error {
	line, _ := decoder.InputPos()
	var element struct {
		Text    string `xml:",chardata"`
		Written string `xml:",innerxml"`
	}
	if err := decoder.DecodeElement(&element, &start); err != nil {
		return err
	}
	if untidy(element.Written) {
		return malformedAt(line, "The %s %.64q has white space or quotes around it. Remove them, or if they are meant, "+
			"write them as character references, such as &#32; for a space.", start.Name.Local, element.Text)
	}
	*p = Pattern(element.Text)
	return nil
}

// untidy passes one space after a word, since a prefix may well end so, as "My " does.
func untidy(written string) bool {
	if rest, cut := strings.CutSuffix(written, " "); cut {
		if last, _ := utf8.DecodeLastRuneInString(rest); rest != "" && last != '/' && !unicode.IsSpace(last) {
			written = rest
		}
	}
	return written != usertext.Bare(written)
}

// MarshalXML writes a pattern so that it is read back the same.
func (p Pattern) MarshalXML(encoder *xml.Encoder, start xml.StartElement) error {
	if !untidy(string(p)) {
		return encoder.EncodeElement(string(p), start)
	}
	var raw struct {
		Inner []byte `xml:",innerxml"`
	}
	for _, r := range p {
		raw.Inner = fmt.Appendf(raw.Inner, "&#%d;", r)
	}
	return encoder.EncodeElement(raw, start)
}
