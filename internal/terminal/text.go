// Package terminal owns how Afterbeat writes for people: text that cannot act on a terminal, sizes
// and times, tables, progress lines, JSON and logs.
package terminal

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape spells out, as Go does, what is not printable: control characters, line breaks, direction
// marks, and bytes that are not UTF-8.
func Escape(text string) string {
	return escape(text, func(char string) string {
		quoted := strconv.Quote(char)
		return quoted[1 : len(quoted)-1]
	})
}

// Quote returns text as one printable word, which a shell reads back as exactly that text.
// Printable text gives a POSIX word. Other text gives $'...', which bash and zsh know.
func Quote(text string) string {
	switch {
	case text != "" && !strings.ContainsFunc(text, needsQuotes):
		return text
	case Escape(text) == text:
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	text = strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text)
	return "$'" + escape(text, func(char string) string {
		var spelt strings.Builder
		for i := range len(char) {
			fmt.Fprintf(&spelt, `\x%02x`, char[i])
		}
		return spelt.String()
	}) + "'"
}

// Object returns s3://BUCKET/KEY as one word for a shell.
func Object(bucket, key string) string { return Quote("s3://" + bucket + "/" + key) }

func needsQuotes(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_./:-", r)
}

// escape replaces each character that is not printable, and each byte that is no character.
func escape(text string, spell func(char string) string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if char := text[:size]; unicode.IsPrint(r) && utf8.ValidString(char) {
			safe.WriteString(char)
		} else {
			safe.WriteString(spell(char))
		}
		text = text[size:]
	}
	return safe.String()
}
