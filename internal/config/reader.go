package config

import (
	"cmp"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

// reader turns a file's nodes into values. It notes each problem and reads on, so that one run
// reports them all.
type reader struct {
	path      string
	lookupEnv func(string) (string, bool)
	problems  []Problem
	keysRead  int
}

func (r *reader) failf(line int, format string, args ...any) {
	if r.keysRead > maxKeys {
		return // reading has stopped, so anything may seem to be missing
	}
	problem := Problem{Source: r.path, Line: line, Message: fmt.Sprintf(format, args...)}
	// A node with an anchor is read once for each alias.
	if !slices.Contains(r.problems, problem) {
		r.problems = append(r.problems, problem)
	}
}

func (r *reader) err() error {
	if len(r.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(r.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return &Error{Problems: r.problems}
}

// field is a key and its value, with any alias followed. The node is nil if the key is absent.
type field struct {
	key  string
	line int
	node *yaml.Node
}

// given reports whether the key is there with a value other than null.
func (f field) given() bool { return f.node != nil && !isNull(f.node) }

// blank reports whether the key is there with nothing after it, as a template leaves it when it lacks
// a value. Unlike a written null, that does not ask for the default.
func (f field) blank() bool { return f.node != nil && isNull(f.node) && f.node.Value == "" }

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

func followAlias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// list returns the items of a sequence, each under the given description.
func (r *reader) list(f field, item string) []field {
	if !f.given() {
		return nil
	}
	if f.node.Kind != yaml.SequenceNode {
		r.failf(f.line, "%s must be a list; start each item with a dash, or put them in [ ]", f.key)
		return nil
	}
	var items []field
	for _, node := range f.node.Content {
		if r.spend(node.Line) {
			items = append(items, field{key: item, line: node.Line, node: followAlias(node)})
		}
	}
	return items
}
