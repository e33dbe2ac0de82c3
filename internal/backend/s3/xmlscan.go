package s3

import (
	"strconv"
	"strings"
)

// scanXML calls visit at the end of each element, with the names from the root to it and the raw text
// since the last tag. It reports whether the document is whole.
//
// Listings do not go through encoding/xml, which takes several times as long, and fails on the control
// characters that stores echo. This reads only what S3 writes: a comment, CDATA, an instruction within the
// root or a ">" in an attribute makes it fail.
func scanXML(document string, visit func(path []string, text string)) bool {
	path := make([]string, 0, 8)
	for {
		text, rest, opened := strings.Cut(document, "<")
		tag, rest, closed := strings.Cut(rest, ">")
		if !opened || !closed || tag == "" || tag[0] == '!' {
			return false
		}
		document = rest
		switch tag[0] {
		case '?':
			if len(path) > 0 || !strings.HasSuffix(tag, "?") {
				return false
			}
			continue
		case '/':
			if len(path) == 0 || path[len(path)-1] != strings.TrimSpace(tag[1:]) {
				return false
			}
		default:
			end := 0
			for end < len(tag) && tag[end] > ' ' && tag[end] != '/' {
				end++
			}
			if !closesQuotes(tag[end:]) {
				return false
			}
			if path, text = append(path, tag[:end]), ""; tag[len(tag)-1] != '/' {
				continue
			}
		}
		visit(path, text)
		if path = path[:len(path)-1]; len(path) == 0 {
			return strings.TrimSpace(document) == ""
		}
	}
}

func closesQuotes(attributes string) bool {
	var open byte
	for _, c := range []byte(attributes) {
		if c == open {
			open = 0
		} else if open == 0 && (c == '"' || c == '\'') {
			open = c
		}
	}
	return open == 0
}

// unescapeXML replaces the references in raw text, and reports whether all were well formed.
func unescapeXML(text string) (string, bool) {
	if !strings.Contains(text, "&") {
		return text, true
	}
	out := make([]byte, 0, len(text))
	for {
		before, rest, found := strings.Cut(text, "&")
		if out = append(out, before...); !found {
			return string(out), true
		}
		name, rest, ended := strings.Cut(rest, ";")
		character, known := reference(name)
		if !ended || !known {
			return "", false
		}
		out, text = append(out, string(character)...), rest
	}
}

func reference(name string) (rune, bool) {
	switch name {
	case "amp":
		return '&', true
	case "lt":
		return '<', true
	case "gt":
		return '>', true
	case "quot":
		return '"', true
	case "apos":
		return '\'', true
	}
	digits, numeric := strings.CutPrefix(name, "#")
	base := 10
	if rest, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = rest, 16
	}
	number, err := strconv.ParseUint(digits, base, 21)
	return rune(number), numeric && err == nil
}
