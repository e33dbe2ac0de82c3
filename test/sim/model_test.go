package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// model is what the clients have been told, and what docs/replication.md makes of that.
type model struct {
	keys []*key
	// rules has each bucket's rule for each site.
	rules map[string]map[string]rule
	// revisions counts the sets of tags, each of which carries its number.
	revisions int

	// events is the status topic, of which the first checked have been.
	events  []schemas.StatusEvent
	checked int
	// copies has the most copies, up to the factor, that each blob has been seen with.
	copies map[string]int
	// lostCopy is the name of the one copy that a home has lost. garbled means that a read has given wrong bytes.
	lostCopy string
	garbled  bool
	// backfilled means that a backfill has followed the last operation.
	backfilled bool
}

type key struct {
	bucket, name string
	// versions are oldest first, with those that were removed.
	versions []*version
}

type version struct {
	id      string
	marker  bool
	content content
	tags    []schemas.Pair
	written time.Time
	// removed is when it was deleted by id.
	removed time.Time
	edited  bool
	// debts has, for each site, what it must come to have.
	debts map[string][]debt
}

// debt is a version with tags of a revision or later, owed since a time.
type debt struct {
	since    time.Time
	revision int
	// current means that it is to become the site's current version, whatever is there.
	current bool
}

type rule struct {
	prefix  string
	hotOnly bool
	markers bool
}

func newModel() model {
	m := model{rules: map[string]map[string]rule{}, copies: map[string]int{}}
	for _, bucket := range []string{pooledBucket, localBucket} {
		for _, name := range []string{"a/1", "b/2"} {
			m.keys = append(m.keys, &key{bucket: bucket, name: name})
		}
	}
	return m
}

func hot() schemas.Pair { return schemas.Pair{Name: "tier", Value: "hot"} }

func (m *model) newTags(isHot bool) []schemas.Pair {
	m.revisions++
	tags := []schemas.Pair{{Name: "revision", Value: strconv.Itoa(m.revisions)}}
	if isHot {
		tags = append(tags, hot())
	}
	return tags
}

func revisionOf(tags []schemas.Pair) (revision int) {
	if len(tags) > 0 {
		revision, _ = strconv.Atoi(tags[0].Value)
	}
	return revision
}

// short is the part of a version's id or a blob's name that tells it from the others of a seed.
func short(id string) string {
	if len(id) < 16 {
		return id
	}
	return id[7:12] + "." + id[14:16]
}

// String is also the key's name at a site.
func (k *key) String() string { return k.bucket + "/" + k.name }

func (k *key) alive() []*version {
	return slices.DeleteFunc(slices.Clone(k.versions), func(v *version) bool { return !v.removed.IsZero() })
}

func (k *key) objects() []*version {
	return slices.DeleteFunc(k.alive(), func(v *version) bool { return v.marker })
}

func (k *key) current() *version {
	if alive := k.alive(); len(alive) > 0 {
		return alive[len(alive)-1]
	}
	return nil
}

func (k *key) version(id string) *version {
	if at := slices.IndexFunc(k.versions, func(v *version) bool { return v.id == id }); at >= 0 {
		return k.versions[at]
	}
	return nil
}

func (m *model) matches(k *key, site string, tags []schemas.Pair, marker bool) bool {
	r, found := m.rules[k.bucket][site]
	return found && strings.HasPrefix(k.name, r.prefix) && (!r.hotOnly || slices.Contains(tags, hot())) && (!marker || r.markers)
}

func (v *version) owe(site string, current bool) {
	v.debts[site] = append(v.debts[site], debt{since: time.Now(), revision: revisionOf(v.tags), current: current})
}

// oweCurrent is for a version that has just become the key's current one.
func (m *model) oweCurrent(k *key) {
	for site := range m.rules[k.bucket] {
		if v := k.current(); v != nil && m.matches(k, site, v.tags, v.marker) {
			v.owe(site, true)
		}
	}
}

func (m *model) write(k *key, v *version) {
	v.written, v.debts = time.Now(), map[string][]debt{}
	k.versions = append(k.versions, v)
	m.oweCurrent(k)
}

// remove sends nothing, but an older version that it makes current is owed again.
func (m *model) remove(k *key, v *version) {
	exposes := k.current() == v
	if v.removed = time.Now(); exposes {
		m.oweCurrent(k)
	}
}

// retag owes the tags where a rule matches before or after. An older version that was never owed stays so.
func (m *model) retag(k *key, v *version, tags []schemas.Pair) {
	before := v.tags
	v.tags, v.edited = tags, true
	for site := range m.rules[k.bucket] {
		if (m.matches(k, site, before, false) || m.matches(k, site, tags, false)) && (k.current() == v || len(v.debts[site]) > 0) {
			v.owe(site, false)
		}
	}
}

func (r rule) xml(site string, priority int) string {
	filter := "<Prefix>" + r.prefix + "</Prefix>"
	if r.hotOnly {
		filter = fmt.Sprintf("<And>%s<Tag><Key>%s</Key><Value>%s</Value></Tag></And>", filter, hot().Name, hot().Value)
	}
	markers := "Disabled"
	if r.markers {
		markers = "Enabled"
	}
	return fmt.Sprintf("<Rule><Priority>%d</Priority><Status>Enabled</Status><Filter>%s</Filter>"+
		"<DeleteMarkerReplication><Status>%s</Status></DeleteMarkerReplication>"+
		"<Destination><Bucket>arn:aws:s3:::%s</Bucket><StorageClass>%[4]s</StorageClass></Destination></Rule>", priority, filter, markers, site)
}
