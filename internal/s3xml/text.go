package s3xml

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// Text is users' text in valid UTF-8. Package xml would write U+FFFD for a character that XML 1.0
// lacks, and so name another key. Text writes a character reference, as AWS does: a parser then
// gets the true key, or fails, upon which clients ask again with encoding-type=url.
type Text string

// Carries reports whether XML 1.0 has all the characters of text.
func Carries(text string) bool { return !strings.ContainsFunc(text, lacks) }

func lacks(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
}

// MarshalXML implements xml.Marshaler.
func (t Text) MarshalXML(encoder *xml.Encoder, start xml.StartElement) error {
	if Carries(string(t)) {
		return encoder.EncodeElement(string(t), start)
	}
	var raw struct {
		Inner []byte `xml:",innerxml"`
	}
	for _, r := range t {
		if r < ' ' || lacks(r) || strings.ContainsRune("<>&", r) {
			raw.Inner = fmt.Appendf(raw.Inner, "&#x%x;", r)
		} else {
			raw.Inner = append(raw.Inner, string(r)...)
		}
	}
	return encoder.EncodeElement(raw, start)
}
