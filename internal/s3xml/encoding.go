package s3xml

import (
	"bytes"
	"encoding/xml"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

var declaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)["']`)

// toUTF8 never replaces a character, since the text may name a key. A byte-order mark wins over the
// declaration, which an editor that saves in another encoding leaves as it was.
func toUTF8(data []byte) ([]byte, error) {
	if wide := usertext.Wide(data); wide != nil {
		decoded, _ := wide.NewDecoder().Bytes(data) // it replaces, and does not fail
		if back, err := wide.NewEncoder().Bytes(decoded); err != nil || !bytes.Equal(back, data) {
			return nil, malformedAt(lineOf(decoded, '\ufffd'), "The body starts as UTF-16 or UTF-32, and is not valid in it. Save it as UTF-8.")
		}
		data = decoded
	} else if match := declaration.FindSubmatch(data); match != nil {
		return fromDeclared(string(match[1]), data)
	}
	return bytes.TrimLeft(data, "\ufeff"), nil
}

func fromDeclared(name string, data []byte) ([]byte, error) {
	switch strings.ReplaceAll(strings.ToLower(name), "-", "") {
	case "utf8", "usascii", "ascii", "utf16", "utf16le", "utf16be":
		// .NET declares UTF-16 in any document that it writes to a string, however that is then sent.
		return data, nil
	}
	// The web's names allow for the usual wrong labels, such as Latin-1 on Windows-1252.
	declared, err := htmlindex.Get(name)
	if err != nil {
		return nil, malformedAt(1, "The encoding %.32q is not supported. Save the document as UTF-8.", name)
	}
	if at := bytes.IndexFunc(data, func(r rune) bool { return r >= utf8.RuneSelf }); at >= 0 && utf8.Valid(data) {
		return nil, malformedAt(usertext.LineAt(string(data), at), "This reads as UTF-8, and the document declares %.32q. Declare UTF-8.", name)
	}
	decoded, err := declared.NewDecoder().Bytes(data)
	if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
		return nil, malformedAt(lineOf(decoded, utf8.RuneError), "The body is not valid %.32q. Save it as UTF-8.", name)
	}
	return decoded, nil
}

func lineOf(text []byte, r rune) int { return usertext.LineAt(string(text), bytes.IndexRune(text, r)) }

// newDecoder reads what toUTF8 returned, whatever encoding that still declares.
func newDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	return decoder
}
