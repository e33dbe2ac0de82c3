package s3

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// endsByLibrary lists the path of each element as it ends, with the text since the last tag.
func endsByLibrary(document string) (ends []string, err error) {
	decoder := xml.NewDecoder(strings.NewReader(document))
	var path []string
	for text := ""; ; {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return ends, nil
		} else if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if token.Name.Space != "" {
				token.Name.Local = token.Name.Space + ":" + token.Name.Local
			}
			path, text = append(path, token.Name.Local), ""
		case xml.EndElement:
			ends, text = append(ends, strings.Join(path, "/")+"="+text), ""
			path = path[:max(0, len(path)-1)]
		case xml.CharData:
			text += string(token)
		}
	}
}

func endsByScanner(document string) (ends []string, whole bool) {
	valid := true
	whole = scanXML(document, func(path []string, raw string) {
		text, ok := unescapeXML(raw)
		ends, valid = append(ends, strings.Join(path, "/")+"="+text), valid && ok
	})
	return ends, whole && valid
}

func FuzzScannerReadsAsTheLibraryDoesOrNotAtAll(f *testing.F) {
	for _, seed := range []string{
		`<?xml version="1.0"?>` + "\n" + `<R xmlns="n"><Contents><Key>a&amp;&#x0d;&#233;&quot;</Key><ETag/></Contents ></R>`,
		`<R><Key a=">">k</Key></R>`, `<R><Key>a<?p?>b</Key></R>`, `<?p ><R/>?><R/>`, "<R><Key><![CDATA[k]]></Key></R>", "<R><Key>a\r\nb</Key></R>",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, document string) {
		got, whole := endsByScanner(document)
		if !whole {
			return
		}
		_, wholeWhenCut := endsByScanner(document[:strings.LastIndexByte(document, '>')])
		require.False(t, wholeWhenCut)
		// The scanner takes more than XML does, and keeps a key's bare carriage return, which XML would turn into a line feed.
		if want, err := endsByLibrary(document); err == nil && !strings.Contains(document, "\r") {
			require.Equal(t, want, got)
		}
	})
}

func FuzzScannerGivesBackAnyKeyThatAStoreEscapes(f *testing.F) {
	f.Add("a//b <&>\"'\r\n\té]]>")
	f.Fuzz(func(t *testing.T, key string) {
		key = strings.Map(legalRune, key)
		var escaped strings.Builder
		require.NoError(t, xml.EscapeText(&escaped, []byte(key)))
		got, whole := endsByScanner(xml.Header + "<R><Key>" + escaped.String() + "</Key></R>")
		require.True(t, whole)
		require.Equal(t, []string{"R/Key=" + key, "R="}, got)
	})
}
