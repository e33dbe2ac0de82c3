package terminal

import (
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"unicode/utf16"
)

const indentStep = "  "

// JSON writes a value as one document.
func JSON[T any](p *Printer, value T) error {
	text, err := encode(value, "")
	if err != nil {
		return err
	}
	p.write(text + "\n")
	return p.err
}

// JSONList writes one document, whose list need not fit in memory. frame is a struct whose last
// field is that list, empty. An error from items leaves the document open, so that no reader can
// take it for whole.
func JSONList[Frame, Item any](p *Printer, frame Frame, items iter.Seq2[Item, error]) error {
	text, err := encode(frame, "")
	if err != nil {
		return err
	}
	head, ok := strings.CutSuffix(text, "]\n}")
	if !ok {
		return fmt.Errorf("%T does not end with a list", frame)
	}
	const itemIndent = indentStep + indentStep
	before, tail := head, text
	for item, err := range items {
		if err == nil {
			text, err = encode(item, itemIndent)
		}
		if err != nil {
			return err
		}
		if p.write(before + "\n" + itemIndent + text); p.err != nil {
			return p.err
		}
		before, tail = ",", "\n"+indentStep+"]\n}"
	}
	p.write(tail + "\n")
	return p.err
}

func encode[T any](value T, prefix string) (string, error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent(prefix, indentStep)
	if err := encoder.Encode(value); err != nil {
		return "", err
	}
	return escapeJSON(strings.TrimSuffix(text.String(), "\n")), nil
}

// escapeJSON spells out what JSON lets stand in a string although a terminal acts on it, such as
// the C1 controls. The document means the same afterwards.
func escapeJSON(document string) string {
	return escape(document, func(char string) string {
		if char == "\n" {
			return char // between values: the encoder has escaped those in strings
		}
		var spelt strings.Builder
		for _, unit := range utf16.Encode([]rune(char)) {
			fmt.Fprintf(&spelt, `\u%04x`, unit)
		}
		return spelt.String()
	})
}
