package s3xml_test

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// tree keeps all that a document has.
type tree struct {
	XMLName  xml.Name
	Text     string `xml:",chardata"`
	Children []tree `xml:",any"`
}

// contents lists each element below a tree's root by its path, with its text unless that is blank.
func (e tree) contents(path string) (all []string) {
	for _, child := range e.Children {
		below := path + "/" + child.XMLName.Local
		all = append(append(all, below+"="+strings.TrimSpace(child.Text)), child.contents(below)...)
	}
	return all
}

type closedDocument struct {
	XMLName xml.Name `xml:"Doc"`
	Prefix  *s3xml.Text
	Tag     []struct{ Key *string }
}

func FuzzAcceptedDocumentLosesNothing(f *testing.F) {
	for _, seed := range []string{
		`<?xml version="1.0"?><Doc xmlns="n"><Prefix><![CDATA[a]]>&amp;<!-- c --></Prefix><Tag><Key>1</Key></Tag> <Tag/></Doc>`,
		"<Doc><a:Prefix/><b:Prefix/></Doc>", "<Doc/><Doc/>", "<Doc>a<Tag/></Doc>", "<Doc><Tag><Key><Key/></Key></Tag></Doc>", "\xff\xfe<\x00",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var doc closedDocument
		if err := s3xml.Decode([]byte(text), &doc); err != nil {
			require.Equal(t, s3error.MalformedXML, s3error.CodeOf(err))
			require.Less(t, len(err.Error()), 2000)
			return
		}
		var sent, kept tree
		if xml.Unmarshal([]byte(text), &sent) != nil {
			return // it is in an encoding that the library lacks
		}
		again, err := xml.Marshal(doc)
		require.NoError(t, err)
		require.NoError(t, xml.Unmarshal(again, &kept))
		require.Empty(t, strings.TrimSpace(sent.Text))
		require.ElementsMatch(t, sent.contents(""), kept.contents(""))
		require.Error(t, s3xml.Decode([]byte(text+"<Doc/>"), &closedDocument{}))
	})
}

func FuzzTextComesBackExactlyOrNotAtAll(f *testing.F) {
	for _, seed := range []string{" a\r\n<&>]]>é ", "\x01", "\uffff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		sent := closedDocument{Prefix: new(s3xml.Text(strings.ToValidUTF8(text, "?")))}
		data, err := xml.Marshal(sent)
		require.NoError(t, err)
		var back closedDocument
		err = s3xml.Decode(data, &back)
		if require.Equal(t, s3xml.Carries(string(*sent.Prefix)), err == nil, err); err == nil {
			require.Equal(t, sent.Prefix, back.Prefix)
		}
	})
}

func TestDocumentMayBeAsDeepAndAsLongAsItsLimits(t *testing.T) {
	decode := func(inner string) error {
		return s3xml.Decode([]byte("<Doc>"+inner+"</Doc>"), &struct {
			XMLName xml.Name        `xml:"Doc"`
			Unknown []s3xml.Element `xml:",any"`
		}{})
	}
	nested := func(depth int) string { return strings.Repeat("<A>", depth-1) + strings.Repeat("</A>", depth-1) }
	require.NoError(t, decode(nested(16)))
	require.ErrorContains(t, decode(nested(17)), "nested more than 16 deep")
	require.NoError(t, decode("<A>"+strings.Repeat("<A/>", 199_998)+"</A>"))
}
