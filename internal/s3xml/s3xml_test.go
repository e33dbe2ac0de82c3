package s3xml_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

type document struct {
	XMLName xml.Name `xml:"Doc"`
	Prefix  s3xml.Text
	Tag     []string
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
		"<Other/>":                         "<Other>",
		"<Doc><Prefix/><Prefix/></Doc>":    `more than one "Prefix"`,
		"<Doc><Prefix><A/></Prefix></Doc>": `Prefix has the element "A"`,
		"<Doc>text<Prefix/></Doc>":         `Doc has the element "Prefix"`,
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
