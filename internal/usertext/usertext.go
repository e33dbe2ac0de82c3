// Package usertext owns what people's editors, shells and fingers do to text: encodings, line ends,
// padding, quotes and misspellings.
package usertext

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Trim drops the space around a value, with the invisible marks that come from files and web pages.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

// Quoted reports whether text is within a pair of straight or typographic quotes.
func Quoted(text string) bool {
	first, size := utf8.DecodeRuneInString(text)
	last, _ := utf8.DecodeLastRuneInString(text[size:])
	switch string([]rune{first, last}) {
	case `""`, "''", "“”", "„“", "‘’", "«»":
		return true
	}
	return false
}

// Bare drops the padding and quotes around a value that cannot have any of its own, such as a number.
func Bare(text string) string {
	for text = Trim(text); Quoted(text); {
		_, first := utf8.DecodeRuneInString(text)
		_, last := utf8.DecodeLastRuneInString(text)
		text = Trim(text[first : len(text)-last])
	}
	return text
}

// Nearest returns the candidate that word is most likely a misspelling of, if any is close.
func Nearest(word string, candidates []string) (string, bool) {
	best, bestDistance := "", 0
	for _, candidate := range candidates {
		if len(word) > 4*len(candidate) {
			continue // it is far, and measuring how far takes time that the sender chooses
		}
		distance := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(candidate))
		if distance <= max(2, len(candidate)/3) && (best == "" || distance < bestDistance) {
			best, bestDistance = candidate, distance
		}
	}
	return best, best != ""
}

// LineAt returns the line, counted from 1, that has the byte at an offset.
func LineAt(text string, offset int) int {
	return 1 + strings.Count(text[:max(offset, 0)], "\n")
}
