package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

const (
	// maxKeys bounds the work that aliases can ask for. A site takes about 15.
	maxKeys     = 10000
	maxKeyBytes = 128
	// shortestSecret is above the length of any key of ours, and below that of the providers' secrets.
	shortestSecret = 32
)

// mapping is a YAML mapping with its merge keys applied.
type mapping struct {
	owner  field
	fields []field
	// misspelt holds the keys that an unknown key was taken for, which are not also reported as missing.
	misspelt []string
}

func (m mapping) get(key string) field {
	for _, f := range m.fields {
		if f.key == key {
			return f
		}
	}
	return field{key: key, line: m.owner.line}
}

// mapping reads a mapping, and takes null for an empty one.
func (r *reader) mapping(f field) (mapping, bool) {
	m := mapping{owner: f}
	if !f.given() {
		return m, true
	}
	if f.node.Kind != yaml.MappingNode {
		r.failf(f.line, `%s must hold keys and values; write each as "key: value", with a space after the colon`, f.key)
		return m, false
	}
	r.gather(&m, f.node, map[*yaml.Node]bool{})
	return m, true
}

// gather adds the keys of node that m lacks. A mapping's own keys win over merged ones, and an
// earlier merge over a later one.
func (r *reader) gather(m *mapping, node *yaml.Node, visited map[*yaml.Node]bool) {
	if visited[node] {
		return
	}
	visited[node] = true
	var merged []field
	firstLine := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := followAlias(pair[0])
		f := field{key: strings.TrimSpace(key.Value), line: pair[0].Line, node: followAlias(pair[1])}
		if !r.spend(f.line) || !r.plainKey(key, f.line) {
			continue
		}
		if first, repeated := firstLine[f.key]; repeated {
			r.failf(f.line, "duplicate key %s, first given on line %d; keep one", quoteKey(f.key), first)
			continue
		}
		firstLine[f.key] = f.line
		switch {
		case key.ShortTag() == "!!merge" && f.node.Kind == yaml.SequenceNode:
			merged = r.list(f, f.key)
		case key.ShortTag() == "!!merge":
			merged = []field{f}
		case m.get(f.key).node == nil:
			m.fields = append(m.fields, f)
		}
	}
	for _, source := range merged {
		if source.node.Kind != yaml.MappingNode {
			r.failf(source.line, "<< merges only mappings; give it the alias of one")
			continue
		}
		r.gather(m, source.node, visited)
	}
}

// spend counts one key or item, and reports whether the file is still within its limit.
func (r *reader) spend(line int) bool {
	if r.keysRead == maxKeys {
		r.failf(line, "the file is over the limit of %d keys, counting those that aliases repeat; shorten it", maxKeys)
	}
	r.keysRead++
	return r.keysRead <= maxKeys
}

func (r *reader) plainKey(key *yaml.Node, line int) bool {
	switch {
	case key.Kind != yaml.ScalarNode || strings.TrimSpace(key.Value) == "" || len(key.Value) > maxKeyBytes:
		r.failf(line, "a key must be text of 1 to %d bytes; check the braces and colons", maxKeyBytes)
	case strings.ContainsRune(key.Value, utf8.RuneError):
		r.failf(line, "a key is not valid Unicode; save the file as UTF-8")
	case !printable(key.Value):
		r.failf(line, "a key has an invisible character, such as a no-break space; type the line again")
	default:
		return true
	}
	return false
}

// quoteKey leaves out what follows a colon or the like: in secretKey:abc, the value is part of the key.
func quoteKey(key string) string {
	if end := strings.IndexAny(key, ":= "); end >= 0 {
		key = key[:end+1] + "..."
	}
	return fmt.Sprintf("%q", key)
}

// shape lists the keys that a mapping may have.
type shape struct {
	keys []string
	// unsupported are keys that mean something in Zenko's files, or in kinds of location that we lack.
	unsupported []string
	// secret means that a stray key may be the tail of an unquoted secret with a comma in it.
	secret bool
}

// check refuses each key that is not in the shape.
func (r *reader) check(m *mapping, s shape) {
	for _, f := range m.fields {
		if slices.Contains(s.keys, f.key) {
			continue
		}
		if slices.Contains(s.unsupported, f.key) {
			r.failf(f.line, "%s is not supported; remove it", f.key)
			continue
		}
		meant, near := usertext.Nearest(f.key, slices.Concat(s.keys, s.unsupported))
		switch {
		case near && slices.Contains(s.keys, meant):
			m.misspelt = append(m.misspelt, meant)
			r.failf(f.line, "unknown key %s in %s; did you mean %s?", quoteKey(f.key), m.owner.key, meant)
		case near:
			r.failf(f.line, "unknown key %s in %s, and %s is not supported; remove it", quoteKey(f.key), m.owner.key, meant)
		case s.secret, len(f.key) >= shortestSecret && !strings.ContainsAny(f.key[:shortestSecret], ":= "):
			r.failf(f.line, "unknown key in %s, which takes %s; put a space after each colon, and values in quotes",
				m.owner.key, strings.Join(s.keys, ", "))
		default:
			r.failf(f.line, "unknown key %s in %s, which takes %s; check the spelling and indentation",
				quoteKey(f.key), m.owner.key, strings.Join(s.keys, ", "))
		}
	}
}

// require returns a key's field. If that has no value, it notes a problem and returns it as absent.
func (r *reader) require(m mapping, key, advice string) field {
	f := m.get(key)
	if f.given() {
		return f
	}
	if !slices.Contains(m.misspelt, key) {
		r.failf(f.line, "%s has no %s; %s", m.owner.key, key, advice)
	}
	return field{key: key, line: f.line}
}

// refuse takes keys out of a mapping, and notes one problem if any was there.
func (r *reader) refuse(m *mapping, complaint string, keys ...string) bool {
	refused := func(f field) bool { return slices.Contains(keys, f.key) }
	first := slices.IndexFunc(m.fields, refused)
	if first >= 0 {
		r.failf(m.fields[first].line, "%s", complaint)
		m.fields = slices.DeleteFunc(m.fields, refused)
	}
	return first >= 0
}
