package jobs

import (
	"context"
	"fmt"
	"iter"
)

// Merge joins what the metadata has with a backend's listing, as two streams that ascend by key. It holds
// a page of each.
type Merge[Own, Listed any] struct {
	// Backend names the listed side, as in "the site backup".
	Backend string
	// Page returns the metadata's next items from a key on, and none at the end.
	Page func(ctx context.Context, from string) ([]Own, error)
	Key  func(Own) string
	// List goes on from a place that Place has given, or from the beginning.
	List  func(ctx context.Context, resume string) iter.Seq2[Listed, error]
	Place func(Listed) (key, resume string)
	// Sorts reports whether the listing gives a key in its place. The others may come anywhere.
	Sorts func(key string) bool
	// Extras asks for the keys that only the listing has. Otherwise it is read only as far as the metadata goes.
	Extras bool
}

// Pair is what the two sides have under one key. They were read at different times.
type Pair[Own, Listed any] struct {
	Key    string
	Own    *Own
	Listed *Listed
	// Unsorted means that the key has no place in the listing. It comes once for each side that has it, and
	// says nothing about the other.
	Unsorted bool
	// Next is the cursor after it.
	Next Cursor
}

// Pairs returns the items of a Walk that begins at a cursor. It changes only the cursor's From and Listing.
func (m Merge[Own, Listed]) Pairs(cursor Cursor) func(context.Context) iter.Seq2[Pair[Own, Listed], error] {
	return func(ctx context.Context) iter.Seq2[Pair[Own, Listed], error] {
		return func(yield func(Pair[Own, Listed], error) bool) {
			pull, stop := iter.Pull2(m.List(ctx, cursor.Listing))
			defer stop()
			(&merging[Own, Listed]{Merge: m, cursor: cursor, yield: yield, pull: pull}).run(ctx)
		}
	}
}

// merging's methods return false once nothing more may be yielded.
type merging[Own, Listed any] struct {
	Merge[Own, Listed]
	cursor Cursor
	yield  func(Pair[Own, Listed], error) bool

	pull func() (Listed, error, bool)
	// head is the listing's next item, if one has been read.
	head                *Listed
	headKey, headResume string
	last                string
	ended               bool
}

func (m *merging[Own, Listed]) run(ctx context.Context) {
	for {
		page, err := m.Page(ctx, m.cursor.From)
		if err != nil {
			m.yield(Pair[Own, Listed]{}, err)
			return
		}
		if len(page) == 0 {
			break
		}
		for _, own := range page {
			if !m.ownKey(own) {
				return
			}
		}
	}
	if m.Extras {
		m.listedKeys(func(string) bool { return true })
	}
}

func (m *merging[Own, Listed]) ownKey(own Own) bool {
	p := Pair[Own, Listed]{Key: m.Key(own), Own: &own}
	if p.Unsorted = !m.Sorts(p.Key); !p.Unsorted {
		if !m.listedKeys(func(key string) bool { return key < p.Key }) {
			return false
		}
		if m.head != nil && m.headKey == p.Key {
			p.Listed, m.cursor.Listing, m.head = m.head, m.headResume, nil
		}
	}
	m.cursor.From = p.Key + "\x00"
	p.Next = m.cursor
	return m.yield(p, nil)
}

// listedKeys yields the listing's keys for as long as they are due, and those that are out of place as they come.
func (m *merging[Own, Listed]) listedKeys(due func(key string) bool) bool {
	for {
		if err := m.peek(); err != nil {
			m.yield(Pair[Own, Listed]{}, err)
			return false
		}
		if m.head == nil || m.Sorts(m.headKey) && !due(m.headKey) {
			return true
		}
		p := Pair[Own, Listed]{Key: m.headKey, Listed: m.head, Unsorted: !m.Sorts(m.headKey)}
		if m.cursor.Listing, m.head = m.headResume, nil; !p.Unsorted {
			// The visit may add the key to the metadata, where a resumed walk would find it without its listing.
			m.cursor.From = max(m.cursor.From, p.Key+"\x00")
		}
		if p.Next = m.cursor; m.Extras && !m.yield(p, nil) {
			return false
		}
	}
}

func (m *merging[Own, Listed]) peek() error {
	if m.head != nil || m.ended {
		return nil
	}
	listed, err, more := m.pull()
	if m.ended = !more; m.ended || err != nil {
		return err
	}
	if m.headKey, m.headResume = m.Place(listed); m.Sorts(m.headKey) {
		if m.last != "" && m.headKey <= m.last {
			return fmt.Errorf("%s lists %.200q after %.200q, so its keys are not in order and cannot be compared", m.Backend, m.headKey, m.last)
		}
		m.last = m.headKey
	}
	m.head = &listed
	return nil
}
