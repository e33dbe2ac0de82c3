package s3xml

import (
	"cmp"
	"encoding/xml"
	"reflect"
	"slices"
	"strings"
)

// layout is what a document's type lets one of its elements hold.
type layout struct {
	name string
	// listed means that the element may be repeated.
	listed bool
	// text means that it holds text and no elements.
	text bool
	// open means that the caller sees to children that are not named here.
	open     bool
	children []*layout
}

// anything is the layout of an element that the caller sees to.
func anything(name string) *layout { return &layout{name: name, listed: true, open: true} }

// layoutOf reads a type's fields as package xml does.
func layoutOf(name string, t reflect.Type) *layout {
	l := &layout{name: name}
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		l.listed, t = l.listed || t.Kind() == reflect.Slice, t.Elem()
	}
	if t == reflect.TypeFor[Element]() {
		return anything(name)
	}
	if l.text = t.Kind() != reflect.Struct; l.text {
		return l
	}
	for _, field := range reflect.VisibleFields(t) {
		path, mode, _ := strings.Cut(field.Tag.Get("xml"), ",")
		switch {
		case field.Anonymous, !field.IsExported(), field.Type == reflect.TypeFor[xml.Name](), strings.HasPrefix(mode, "attr"):
		case mode == "any":
			l.open = true
		default:
			l.add(strings.Split(cmp.Or(path, field.Name), ">"), field.Type)
		}
	}
	return l
}

func (l *layout) add(path []string, t reflect.Type) {
	if len(path) == 1 {
		l.children = append(l.children, layoutOf(path[0], t))
		return
	}
	if l.child(path[0]) == nil {
		l.children = append(l.children, &layout{name: path[0]})
	}
	l.child(path[0]).add(path[1:], t)
}

func (l *layout) child(name string) *layout {
	if at := slices.IndexFunc(l.children, func(child *layout) bool { return child.name == name }); at >= 0 {
		return l.children[at]
	}
	return nil
}

func (l *layout) childNames() []string {
	names := make([]string, len(l.children))
	for i, child := range l.children {
		names[i] = child.name
	}
	return names
}

// documentLayout has the root as its one child. The type names that in its field XMLName.
func documentLayout(t reflect.Type) *layout {
	root, _ := t.FieldByName("XMLName")
	return &layout{name: "The document", children: []*layout{layoutOf(root.Tag.Get("xml"), t)}}
}
