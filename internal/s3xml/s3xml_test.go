package s3xml_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

type document struct {
	XMLName xml.Name `xml:"Doc"`
	Prefix  s3xml.Text
	Tag     []string
	Rest    []s3xml.Element `xml:",any"`
}

func TestDocumentIsReadAsEditorsAndClientsWriteIt(t *testing.T) {
	for _, text := range []string{
		"<Doc><Prefix> a&amp;</Prefix><Tag>1</Tag><Tag>2</Tag></Doc>",
		"\ufeff<?xml version=\"1.0\" encoding=\"utf-8\"?>\r\n<!-- c -->\r\n<Doc xmlns=\"" + s3xml.Namespace + "\">\r\n\t<Tag>1</Tag>" +
			"<Prefix><![CDATA[ a&]]></Prefix><Tag>2</Tag>\r\n</Doc>\r\n",
	} {
		var doc document
		require.NoError(t, s3xml.Decode([]byte(text), &doc))
		require.EqualValues(t, " a&", doc.Prefix)
		require.Equal(t, []string{"1", "2"}, doc.Tag)
	}
}

func TestNothingInADocumentIsPassedOver(t *testing.T) {
	var kinds strings.Builder
	for i := range 33 {
		fmt.Fprintf(&kinds, "<E%d/>", i)
	}
	for text, cause := range map[string]string{
		"":                                 "must be an XML document",
		`{"Rules": []}`:                    "must be an XML document",
		"<Doc/>more":                       "nothing else",
		"<Doc/><Doc/>":                     "more than one root",
		"<Doc>":                            "not XML",
		"<Doc>&entity;</Doc>":              "not XML",
		"<Other/>":                         `no element "Other". It takes Doc`,
		`<Doc Prefix="a"/>`:                `attribute "Prefix"`,
		"<Doc><A>text<B/></A></Doc>":       `A has the element "B"`,
		"<Doc><Prefix/><Prefix/></Doc>":    `more than one "Prefix"`,
		"<Doc><Prefix><A/></Prefix></Doc>": `Prefix has the element "A"`,
		"<Doc>text<Prefix/></Doc>":         "Doc has text",
		strings.Repeat("<Doc>", 17):        "nested",
		"<Doc>" + kinds.String():           "kinds of element",
		"<Doc>" + strings.Repeat("<Tag/>", 200_000): "200000 elements",
	} {
		err := s3xml.Decode([]byte(text), &document{})
		require.Equal(t, s3error.MalformedXML, s3error.CodeOf(err), cause)
		require.ErrorContains(t, err, cause)
	}
}

func TestTextComesBackOrFailsToParse(t *testing.T) {
	for text, carried := range map[string]bool{"a\r\n\t<&>\"'é\ufffd": true, "\x00": false, "a\x1f\r": false, "\ufffe": false} {
		require.Equal(t, carried, s3xml.Carries(text))
		data, err := xml.Marshal(document{Prefix: s3xml.Text(text)})
		require.NoError(t, err)
		var back document
		if err = xml.Unmarshal(data, &back); carried {
			require.NoError(t, err)
			require.EqualValues(t, text, back.Prefix)
		} else {
			require.ErrorAs(t, err, new(*xml.SyntaxError))
		}
	}
}

func declaring(encoding, prefix string) string {
	return `<?xml version="1.0" encoding="` + encoding + "\"?>\r\n<Doc>\r\n<Prefix>" + prefix + "</Prefix></Doc>"
}

func utf16(t *testing.T, order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	t.Helper()
	encoded, err := unicode.UTF16(order, mark).NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func TestEachEncodingGivesTheSameText(t *testing.T) {
	for name, text := range map[string]string{
		"UTF-16LE":                    utf16(t, unicode.LittleEndian, unicode.UseBOM, declaring("UTF-16", "é€")),
		"UTF-16BE with no mark":       utf16(t, unicode.BigEndian, unicode.IgnoreBOM, declaring("UTF-16", "é€")),
		"UTF-16 that declares UTF-8":  utf16(t, unicode.LittleEndian, unicode.UseBOM, declaring("UTF-8", "é€")),
		"UTF-8 that declares UTF-16":  declaring("utf-16", "é€"),
		"a mark before a declaration": "\ufeff" + declaring("ISO-8859-1", "é€"),
		"Windows-1252":                declaring("Windows-1252", "\xe9\x80"),
		"Latin-1":                     declaring("ISO-8859-1", "\xe9&#x20ac;"),
		"GBK":                         declaring("GBK", "\xa8\xa6&#x20ac;"),
		"ASCII":                       declaring("us-ascii", "&#xe9;&#x20ac;"),
	} {
		var doc document
		require.NoError(t, s3xml.Decode([]byte(text), &doc), name)
		require.EqualValues(t, "é€", doc.Prefix, name)
	}
}

func TestTextOfAnUnclearEncodingIsNeverGuessed(t *testing.T) {
	halfAPair := strings.Replace(utf16(t, unicode.BigEndian, unicode.UseBOM, declaring("UTF-16", "#")), "\x00#", "\xd8\x00", 1)
	for text, cause := range map[string]string{
		halfAPair:                         "Line 3: The body starts as UTF-16",
		declaring("UTF-8", "\xe9"):        "Line 3: The body is not XML: invalid UTF-8",
		declaring("ISO-8859-1", "é"):      "Line 3: This reads as UTF-8",
		declaring("windows-1252", "\x81"): `Line 3: The body is not valid "windows-1252"`,
		declaring("EBCDIC", "a"):          `Line 1: The encoding "EBCDIC" is not supported`,
	} {
		require.ErrorContains(t, s3xml.Decode([]byte(text), &document{}), cause)
	}
}
