package usertext

import (
	"bytes"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode gives a file's text in UTF-8, with \n line ends and no byte-order mark. Bytes that do not
// decode become U+FFFD.
func Decode(data []byte) string {
	from := Wide(data)
	if from == nil {
		from = unicode.UTF8
	}
	// These decoders replace, and do not fail.
	decoded, _ := from.NewDecoder().Bytes(data)
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(string(decoded), "\ufeff"))
}

// Wide returns the kind of UTF-16 or UTF-32 that data is in, or nil. It goes by the byte-order mark,
// else by the zero bytes of a first ASCII character, as the YAML and XML specifications do.
func Wide(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	second := func(zeros string) bool { return len(data) > 0 && bytes.HasPrefix(data[1:], []byte(zeros)) }
	switch {
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe\x00\x00"), second("\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), starts("\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), second("\x00"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
