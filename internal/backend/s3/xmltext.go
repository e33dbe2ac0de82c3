package s3

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
)

// A key may hold characters that XML forbids. Stores echo them in replies all the same, and Go's
// decoder then fails. Asking for URL-encoded listings does not help: other replies have no such
// option, and Ceph encodes only some of a listing's fields. So these characters become U+FFFD.

var characterReference = regexp.MustCompile(`&#(x[0-9a-fA-F]+|[0-9]+);`)

func legalRune(r rune) rune {
	if (r < ' ' && r != '\t' && r != '\n' && r != '\r') || r == 0xFFFE || r == 0xFFFF {
		return utf8.RuneError
	}
	return r
}

// legalXML replaces the characters that XML forbids, whether raw or escaped.
func legalXML(document []byte) []byte {
	return characterReference.ReplaceAllFunc(bytes.Map(legalRune, document), func(reference []byte) []byte {
		base := 10
		if reference[2] == 'x' {
			base = 16
		}
		number, err := strconv.ParseInt(string(bytes.Trim(reference, "&#x;")), base, 32)
		if err != nil || legalRune(rune(number)) != rune(number) {
			return []byte(string(utf8.RuneError))
		}
		return reference
	})
}

// restoreKey undoes legalXML in the part of a listed key that is the listing's prefix. The result
// equals the prefix only for that very key, as any other with this prefix is longer.
func restoreKey(listed *string, prefix string) string {
	if rest, ok := strings.CutPrefix(aws.ToString(listed), strings.Map(legalRune, prefix)); ok {
		return prefix + rest
	}
	return aws.ToString(listed)
}
