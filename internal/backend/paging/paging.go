// Package paging owns the step from a store's pages of versions to whole keys: it joins a key that
// spans pages, and ends a listing that is out of order or goes nowhere.
package paging

import (
	"iter"

	"github.com/afterbeat/afterbeat/schemas"
)

// Row is one version in a page.
type Row[V any] struct {
	Name, ID string
	Version  V
}

// Page is the answer to one request. Next means nothing unless More is set.
type Page[C comparable, V any] struct {
	Rows []Row[V]
	Next C
	More bool
}

// Group is all the rows of one name, in the store's order.
type Group[C comparable, V any] struct {
	Name string
	Rows []Row[V]
	// Start is the cursor of the page on which the name first came.
	Start C
}

// Fetch sends the request for the page at a cursor.
type Fetch[C comparable, V any] func(C) (Page[C, V], error)

// Walk yields, for each request, the groups that it made whole. The names for which sorts holds must
// ascend, since a caller that merges would take one that comes late for one that is absent.
func Walk[C comparable, V any](cursor C, fetch Fetch[C, V], sorts func(name string) bool) iter.Seq2[[]Group[C, V], error] {
	return func(yield func([]Group[C, V], error) bool) {
		w := walk[C, V]{sorts: sorts, cursor: cursor, landmark: cursor}
		for {
			page, err := fetch(w.cursor)
			var groups []Group[C, V]
			if err == nil {
				groups, err = w.add(page)
			}
			if !yield(groups, err) || err != nil || !page.More {
				return
			}
		}
	}
}

// Only returns the rows of one name, given a listing with that name as its prefix. It stops at the
// first other name, as a name sorts before all that begin with it.
func Only[C comparable, V any](name string, cursor C, fetch Fetch[C, V]) ([]Row[V], error) {
	cut := func(cursor C) (Page[C, V], error) {
		page, err := fetch(cursor)
		for i, row := range page.Rows {
			if row.Name != name {
				return Page[C, V]{Rows: page.Rows[:i]}, err
			}
		}
		return page, err
	}
	for groups, err := range Walk(cursor, cut, func(string) bool { return true }) {
		if err != nil {
			return nil, err
		}
		if len(groups) > 0 {
			return groups[0].Rows, nil
		}
	}
	return nil, nil
}

type walk[C comparable, V any] struct {
	sorts  func(string) bool
	cursor C
	// landmark is an earlier cursor, moved ever more seldom, so that a cycle of any length meets it.
	landmark C
	pages    int
	// open is the last group so far, which the next page may continue, and seen has its ids.
	open    []Group[C, V]
	seen    map[string]bool
	highest string
}

func (w *walk[C, V]) add(page Page[C, V]) ([]Group[C, V], error) {
	if page.More && (page.Next == w.cursor || page.Next == w.landmark) {
		return nil, schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the listing does not advance")
	}
	groups, rows := append(make([]Group[C, V], 0, len(page.Rows)+1), w.open...), page.Rows
	for ; len(groups) > 0 && len(rows) > 0 && rows[0].Name == groups[0].Name; rows = rows[1:] {
		// A store that cannot find its place within a name starts that name again.
		if !w.seen[rows[0].ID] {
			w.seen[rows[0].ID] = true
			groups[0].Rows = append(groups[0].Rows, rows[0])
		}
	}
	begins := len(rows) > 0
	for len(rows) > 0 {
		name, n := rows[0].Name, 1
		for n < len(rows) && rows[n].Name == name {
			n++
		}
		if w.sorts(name) {
			if name <= w.highest {
				return nil, schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the listing is out of order: %.100q comes after %.100q", name, w.highest)
			}
			w.highest = name
		}
		groups, rows = append(groups, Group[C, V]{Name: name, Rows: rows[:n:n], Start: w.cursor}), rows[n:]
	}
	if w.pages++; w.pages&(w.pages-1) == 0 {
		w.landmark = w.cursor
	}
	w.cursor = page.Next
	if !page.More || len(groups) == 0 {
		return groups, nil
	}
	last := len(groups) - 1
	w.open = []Group[C, V]{groups[last]}
	if begins {
		w.seen = map[string]bool{}
		for _, row := range groups[last].Rows {
			w.seen[row.ID] = true
		}
	}
	return groups[:last], nil
}
