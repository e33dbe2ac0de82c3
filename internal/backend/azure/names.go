package azure

import (
	"encoding/base64"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/schemas"
)

// Azure's limits. It counts a name's length in UTF-16 units.
const (
	maxBlobName = 1024
	maxSegments = 254
)

// The marks that begin an escape. A key's is not the percent sign, because many ordinary keys hold
// percent escapes.
const keyMark, tagMark = "~x", "="

// escape writes each byte of the characters that forbidden picks as mark and two upper-case hex
// digits. Text that looks like such an escape has its first character escaped, so that replacing
// every escape by its byte gives the text back. forbidden sees each character once, in order.
func escape(text, mark string, forbidden func(at int, r rune) bool) string {
	var out strings.Builder
	for at, r := range text {
		_, size := utf8.DecodeRuneInString(text[at:])
		rest, marked := strings.CutPrefix(text[at:], mark)
		lookalike := marked && startsWithHex(rest)
		if !forbidden(at, r) && !lookalike {
			out.WriteRune(r)
			continue
		}
		for _, b := range []byte(text[at : at+size]) {
			fmt.Fprintf(&out, "%s%02X", mark, b)
		}
	}
	return out.String()
}

func startsWithHex(text string) bool {
	return len(text) >= 2 && strings.Trim(text[:2], "0123456789ABCDEF") == ""
}

// escapeKey maps a key to a name that Azure, and the URL handling before it, keeps as it is.
func escapeKey(key string) string {
	segments := 1
	return escape(key, keyMark, func(at int, r rune) bool {
		last := at == len(key)-1
		switch r {
		case '/':
			if at == 0 || last || key[at-1] == '/' || segments == maxSegments {
				return true
			}
			segments++
			return false
		case '.':
			return last || key[at+1] == '/'
		case ' ':
			return last
		default:
			// Bytes that are not UTF-8 come here as U+FFFD.
			return r == '\\' || (r >= 0xfff0 && r <= 0xffff) || unicode.In(r, unicode.Cc, unicode.Co, unicode.Noncharacter_Code_Point)
		}
	})
}

// blobName is escapeKey for a key that has to fit.
func blobName(key string) (string, error) {
	name := escapeKey(key)
	if length := len(utf16.Encode([]rune(name))); length == 0 || length > maxBlobName {
		return "", schemas.Errorf(schemas.Refused, "InvalidBlobName",
			"the key has %d characters once those that Azure forbids are escaped, and a blob name may have 1 to %d", length, maxBlobName)
	}
	return name, nil
}

// metadataName maps a name to a lower-case C# identifier. One underscore is a hyphen, and two begin
// a byte in hex. No result ends in an underscore, which leaves such names for our own items.
func metadataName(name string) string {
	isPlain := func(at int) bool {
		return at < len(name) && (name[at] >= 'a' && name[at] <= 'z' || at > 0 && name[at] >= '0' && name[at] <= '9')
	}
	var out strings.Builder
	for at := range len(name) {
		switch {
		case isPlain(at):
			out.WriteByte(name[at])
		case name[at] == '-' && isPlain(at+1):
			out.WriteByte('_')
		default:
			fmt.Fprintf(&out, "__%02x", name[at])
		}
	}
	return out.String()
}

const wordStart, wordEnd = "=?UTF-8?B?", "?="

// metadataValue makes an RFC 2047 word of a value that a header would not carry unchanged, or that
// could be taken for such a word.
func metadataValue(text string) string {
	if text != "" && fitsHeader(text) && !strings.HasPrefix(text, "=?") {
		return text
	}
	return wordStart + base64.StdEncoding.EncodeToString([]byte(text)) + wordEnd
}

func fitsHeader(text string) bool {
	return strings.Trim(text, " ") == text && !strings.ContainsFunc(text, isUnprintable)
}

func isUnprintable(r rune) bool { return r < ' ' || r > '~' }

// tagText maps a tag's name or value to the characters that Azure allows there.
func tagText(text string) string {
	return escape(text, tagMark, func(at int, r rune) bool {
		if r == ' ' {
			return at == 0 || at == len(text)-1
		}
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("+-./:=_", r)
	})
}
