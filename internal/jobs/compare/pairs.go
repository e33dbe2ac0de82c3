package compare

import (
	"context"
	"fmt"
	"iter"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
)

// sourcePage is how many of the source's versions are read at a time.
const sourcePage = 500

// pair is what the source and the site have under one key, each newest first. They were read at different times.
type pair struct {
	key    string
	source []metadata.Standing
	site   []backend.Listed
	// unlisted means that the site's listing does not have the key in its place, so that site says nothing.
	unlisted bool
	next     jobs.Cursor
}

// pairs merges the source's keys with the site's, a page of each at a time.
func (c *comparison) pairs(cursor jobs.Cursor) func(context.Context) iter.Seq2[pair, error] {
	return func(ctx context.Context) iter.Seq2[pair, error] {
		return func(yield func(pair, error) bool) {
			m := merge{comparison: c, cursor: cursor, yield: yield, ended: c.blind}
			var stop func()
			m.pull, stop = iter.Pull2(c.reader.List(ctx, c.spec.Prefix, cursor.Listing))
			defer stop()
			m.run(ctx)
		}
	}
}

// merge's methods return false once nothing more may be yielded.
type merge struct {
	*comparison
	cursor jobs.Cursor
	yield  func(pair, error) bool

	pull func() (backend.History, error, bool)
	// head is the site's next key, if one has been read.
	head  *backend.History
	last  string
	ended bool
}

func (m *merge) run(ctx context.Context) {
	for {
		page, err := m.Metadata.Standings(ctx, metadata.Range{Bucket: m.spec.Bucket, Prefix: m.spec.Prefix, From: m.cursor.From, Limit: sourcePage}, m.spec.Site)
		if err != nil {
			m.yield(pair{}, err)
			return
		}
		if len(page) == 0 {
			break
		}
		for _, source := range page {
			if !m.sourceKey(source) {
				return
			}
		}
	}
	if m.wantsExtra() {
		m.siteKeys(func(string) bool { return true })
	}
}

func (c *comparison) wantsExtra() bool { return c.verifies() && !c.spec.IgnoreExtra }

func (m *merge) sourceKey(source []metadata.Standing) bool {
	p := pair{key: source[0].Key, source: source, unlisted: !m.blind && !m.reader.Sorts(source[0].Key)}
	if !p.unlisted {
		if !m.siteKeys(func(key string) bool { return key < p.key }) {
			return false
		}
		if m.head != nil && m.head.Key == p.key {
			p.site, m.cursor.Listing, m.head = m.head.Versions, m.head.Resume, nil
		}
	}
	m.cursor.From = p.key + "\x00"
	p.next = m.cursor
	return m.yield(p, nil)
}

// siteKeys yields the site's keys for as long as they are due, and those that are out of place as they come.
func (m *merge) siteKeys(due func(key string) bool) bool {
	for {
		if err := m.peek(); err != nil {
			m.yield(pair{}, err)
			return false
		}
		if m.head == nil || m.reader.Sorts(m.head.Key) && !due(m.head.Key) {
			return true
		}
		only := *m.head
		m.cursor.Listing, m.head = only.Resume, nil
		if m.wantsExtra() && !m.yield(pair{key: only.Key, site: only.Versions, next: m.cursor}, nil) {
			return false
		}
	}
}

func (m *merge) peek() error {
	if m.head != nil || m.ended {
		return nil
	}
	history, err, more := m.pull()
	if m.ended = !more; m.ended || err != nil {
		return err
	}
	if m.reader.Sorts(history.Key) {
		if m.last != "" && history.Key <= m.last {
			return fmt.Errorf("the site %s lists %.200q after %.200q, so its keys are not in order and cannot be compared", m.spec.Site, history.Key, m.last)
		}
		m.last = history.Key
	}
	m.head = &history
	return nil
}
