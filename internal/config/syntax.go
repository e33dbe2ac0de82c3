package config

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

var (
	jsonStart        = regexp.MustCompile(`^\s*(/[/*]|\{\s*["/])`)
	slashComment     = regexp.MustCompile(`(?m)(^|[ \t,{\[])(//|/\*)`)
	quotedText       = regexp.MustCompile(`"(\\.|[^"\\\n])*"`)
	unquotedVariable = regexp.MustCompile(`[{\[,].*:\s*[^"'\s]*\$\{`)
	parserPreamble   = regexp.MustCompile(`^yaml: (line \d+: )?`)
	// An unquoted secret that starts with * is read as an alias, and the parser would repeat it.
	anchorName = regexp.MustCompile(`anchor '.*'`)
)

// parse returns the root of the file's one document, or nil if it is empty or malformed.
func (r *reader) parse(data []byte) *yaml.Node {
	// What does not decode is harmless in a comment, and refused in a key or value.
	text := usertext.Decode(data)
	if jsonStart.MatchString(text) {
		// YAML would take a comment for part of the next key or value.
		bare := quotedText.ReplaceAllString(text, `""`)
		if at := slashComment.FindStringIndex(bare); at != nil {
			r.failf(usertext.LineAt(bare, at[1]), "JSON has no comments; remove this one, or write the file as YAML")
			return nil
		}
	}
	if json.Valid([]byte(text)) {
		text = jsonAsYAML(text)
	}
	roots, err := documents(text)
	if err != nil {
		r.failSyntax(text, err)
		return nil
	}
	if len(roots) == 0 {
		return nil
	}
	if len(roots) > 1 {
		r.failf(roots[1].Line, "a second document starts here; remove the --- above it and join the two")
	}
	return roots[0]
}

// jsonAsYAML rewrites, line for line, what the YAML parser refuses in valid JSON: tabs for
// indentation, \/ and surrogate pairs.
func jsonAsYAML(text string) string {
	return quotedText.ReplaceAllStringFunc(strings.ReplaceAll(text, "\t", " "), func(quoted string) string {
		var value string
		if json.Unmarshal([]byte(quoted), &value) != nil {
			return quoted
		}
		return strconv.Quote(value) // each of Go's escapes is also YAML's
	})
}

// documents returns the root of each document that is not empty.
func documents(text string) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, err
		}
		if root := document.Content[0]; !isNull(root) {
			roots = append(roots, root)
		}
	}
}

func (r *reader) failSyntax(text string, err error) {
	if jsonStart.MatchString(text) {
		if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &struct{}{})); ok {
			r.failf(usertext.LineAt(text, int(syntax.Offset)-1),
				"not valid JSON; check the commas, quotes and brackets here and on the line before")
			return
		}
	}
	// The parser names the line where the enclosing block began, or none. The faulty line is the
	// first that brings about the same failure.
	lines := strings.SplitAfter(text, "\n")
	index := sort.Search(len(lines)-1, func(i int) bool {
		_, partial := documents(strings.Join(lines[:i+1], ""))
		return partial != nil && partial.Error() == err.Error()
	})
	cause := anchorName.ReplaceAllString(parserPreamble.ReplaceAllString(err.Error(), ""), "anchor")
	r.failf(index+1, "not valid YAML (%s); %s", cause, syntaxAdvice(lines[index], lines[max(index-1, 0)]))
}

func syntaxAdvice(line, before string) string {
	switch {
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		return "indent with spaces, not tabs"
	case strings.HasPrefix(line, "```"):
		return "remove the Markdown fence"
	case strings.Contains(before+line, "\u00a0"):
		return "replace the no-break spaces here or on the line before with plain ones"
	case unquotedVariable.MatchString(line):
		return `inside braces, write "${VAR}" in quotes`
	}
	return "check the indentation, and put values with punctuation in quotes"
}
