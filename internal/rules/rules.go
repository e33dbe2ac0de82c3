// Package rules owns the XML of a bucket's replication config: it checks a document as AWS would,
// and resolves each rule's destination to sites.
package rules

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// MaxDocument is the size of the largest document.
const MaxDocument = 2 << 20

const (
	maxRules    = 1000
	maxIDLength = 255
	maxPrefix   = 1024
)

// compiled is a rule with what only the checks between rules need.
type compiled struct {
	metadata.Rule
	id       s3xml.Word
	priority int
	v1       bool
	// peerBucket is the bucket that the ARN names, if a destination is a peer.
	peerBucket string
}

// Parse checks a document and compiles its rules. Its errors are S3 errors.
func Parse(data []byte, sites []Site) (*metadata.Replication, error) {
	if len(data) > MaxDocument {
		return nil, s3error.New(s3error.MaxMessageLengthExceeded, "The config is larger than 2 MiB.")
	}
	var doc document
	err := s3xml.Decode(data, &doc)
	if err != nil {
		return nil, err
	}
	switch {
	case doc.Role == nil:
		return nil, s3xml.Malformed("The config has no Role. Any value will do, as it is stored but not used.")
	case len(doc.Rules) == 0:
		return nil, s3xml.Malformed("The config has no Rule.")
	case len(doc.Rules) > maxRules:
		return nil, s3error.New(s3error.InvalidRequest, "The config has %d rules, and the limit is %d.", len(doc.Rules), maxRules)
	}
	all := make([]compiled, len(doc.Rules))
	for i := range doc.Rules {
		if all[i], err = doc.Rules[i].compile(sites); err == nil {
			err = all[i].checkAgainst(all[:i])
		}
		if refused, ok := errors.AsType[*s3error.Error](err); ok {
			return nil, s3error.New(refused.Code, "Line %d: Rule %d: %s", doc.Rules[i].line, i+1, refused.Message)
		}
	}
	doc.nameRules()
	doc.XMLName.Space, doc.Xmlns = "", s3xml.Namespace
	stored, err := xml.Marshal(doc)
	if err != nil {
		return nil, err
	}
	config := &metadata.Replication{Document: xml.Header + string(stored)}
	slices.SortStableFunc(all, func(a, b compiled) int { return cmp.Compare(b.priority, a.priority) })
	for _, rule := range all {
		config.Rules = append(config.Rules, rule.Rule)
		if err := rule.notePeers(config); err != nil {
			return nil, err
		}
	}
	return config, nil
}

// nameRules gives an ID to each rule without one, as AWS does.
func (d *document) nameRules() {
	taken := map[s3xml.Word]bool{"": true}
	for _, rule := range d.Rules {
		taken[rule.ID] = true
	}
	for i := range d.Rules {
		for n := i + 1; d.Rules[i].ID == ""; n++ {
			if id := s3xml.Word(fmt.Sprintf("rule-%d", n)); !taken[id] {
				d.Rules[i].ID, taken[id] = id, true
			}
		}
	}
}

func (r *rule) compile(sites []Site) (c compiled, err error) {
	c.id, c.v1 = r.ID, r.Filter == nil
	if err := r.checkShape(); err != nil {
		return c, err
	}
	if c.Enabled, err = enabled("Status", &r.Status); err != nil {
		return c, err
	}
	if c.DeleteMarkers = true; r.DeleteMarkers != nil {
		if c.DeleteMarkers, err = enabled("DeleteMarkerReplication", &r.DeleteMarkers.Status); err != nil {
			return c, err
		}
	}
	if r.Priority != nil {
		priority, err := strconv.ParseInt(string(*r.Priority), 10, 32)
		if err != nil || priority < 0 {
			return c, s3xml.Malformed("The Priority must be a whole number from 0 up.")
		}
		c.priority, *r.Priority = int(priority), s3xml.Word(strconv.Itoa(int(priority)))
	}
	if r.Prefix != nil {
		c.Prefix = string(*r.Prefix)
	}
	if !c.v1 {
		if c.Prefix, c.Tags, err = r.Filter.compile(); err != nil {
			return c, err
		}
	}
	switch {
	case len(c.Prefix) > maxPrefix:
		return c, s3error.New(s3error.InvalidArgument, "The Prefix is longer than %d bytes.", maxPrefix)
	case len(c.Tags) > 0 && c.DeleteMarkers:
		return c, s3error.New(s3error.InvalidRequest, "DeleteMarkerReplication must be Disabled in a rule with a tag filter, since markers have no tags.")
	}
	if c.Destinations, err = r.Destination.resolve(sites); err == nil && slices.ContainsFunc(c.Destinations, metadata.Destination.IsPeer) {
		c.peerBucket, err = peerBucket(string(r.Destination.Bucket))
	}
	return c, err
}

func (c compiled) notePeers(config *metadata.Replication) error {
	for _, destination := range c.Destinations {
		switch named, ok := config.PeerBuckets[destination.Site]; {
		case !destination.IsPeer():
		case ok && named != c.peerBucket:
			return s3error.New(s3error.InvalidRequest, "The rules name both %q and %q at the peer %q, and a bucket has one there.", named, c.peerBucket, destination.Site)
		case config.PeerBuckets == nil:
			config.PeerBuckets = map[string]string{destination.Site: c.peerBucket}
		default:
			config.PeerBuckets[destination.Site] = c.peerBucket
		}
	}
	return nil
}

func (r *rule) checkShape() error {
	switch {
	case r.Destination == nil:
		return s3xml.Malformed("A rule needs a Destination.")
	case r.Filter != nil && r.Prefix != nil:
		return s3xml.Malformed("A rule has either a Filter or a Prefix.")
	case r.Filter != nil && (r.Priority == nil || r.DeleteMarkers == nil):
		return s3error.New(s3error.InvalidRequest, "A rule with a Filter also needs Priority and DeleteMarkerReplication.")
	case len(r.ID) > maxIDLength || strings.ContainsFunc(string(r.ID), func(c rune) bool { return c > '~' }):
		return s3error.New(s3error.InvalidArgument, "The ID must be at most %d ASCII characters.", maxIDLength)
	}
	criteria := cmp.Or(r.SourceSelection, &sourceCriteria{})
	for _, lacked := range []*s3xml.Element{r.Destination.Account, r.Destination.Translation, r.Destination.Encryption} {
		if lacked != nil {
			return notSupported(lacked.XMLName.Local)
		}
	}
	return cmp.Or(
		r.ExistingObjects.mustBeOff("ExistingObjectReplication"),
		r.VersionDeletes.mustBeOff("DeleteReplication"),
		criteria.KMSObjects.mustBeOff("SseKmsEncryptedObjects"),
		criteria.ReplicaModifications.mustBeOff("ReplicaModifications"),
		r.Destination.Metrics.mustBeOff("Metrics"),
		r.Destination.ReplicationTime.mustBeOff("ReplicationTime"),
	)
}

func (f filter) compile() (prefix string, tags []schemas.Pair, err error) {
	if len(f.Tags) > 1 || f.Prefix != nil && len(f.Tags) > 0 || f.And != nil && (f.Prefix != nil || len(f.Tags) > 0) {
		return "", nil, s3xml.Malformed("A Filter has one of Prefix, Tag and And. Put several conditions into And.")
	}
	all := cmp.Or(f.And, &andFilter{Prefix: f.Prefix, Tags: f.Tags})
	if all.Prefix != nil {
		prefix = string(*all.Prefix)
	}
	seen := map[s3xml.Pattern]bool{}
	for _, tag := range all.Tags {
		switch {
		case tag.Key == "":
			return "", nil, s3xml.Malformed("A Tag needs a Key.")
		case seen[tag.Key]:
			return "", nil, s3error.New(s3error.InvalidRequest, "The filter has the tag %.128q twice.", tag.Key)
		}
		seen[tag.Key], tags = true, append(tags, schemas.Pair{Name: string(tag.Key), Value: string(tag.Value)})
	}
	return prefix, tags, nil
}

func (c compiled) checkAgainst(earlier []compiled) error {
	for i, other := range earlier {
		switch {
		case c.id != "" && c.id == other.id:
			return s3error.New(s3error.InvalidArgument, "It has the same ID as rule %d.", i+1)
		case c.v1 != other.v1:
			return s3xml.Malformed("Either every rule has a Filter, or none has.")
		case !c.v1 && c.priority == other.priority:
			return s3error.New(s3error.InvalidRequest, "It has the same Priority as rule %d.", i+1)
		case c.v1 && (strings.HasPrefix(c.Prefix, other.Prefix) || strings.HasPrefix(other.Prefix, c.Prefix)):
			return s3error.New(s3error.InvalidRequest, "Its Prefix overlaps that of rule %d. Use Filter and Priority for rules that overlap.", i+1)
		}
	}
	return nil
}

// enabled reads a status, and gives it AWS's letter case in the document.
func enabled(name string, status *s3xml.Word) (bool, error) {
	for _, known := range []s3xml.Word{"Enabled", "Disabled"} {
		if strings.EqualFold(string(*status), string(known)) {
			*status = known
			return known == "Enabled", nil
		}
	}
	return false, s3xml.Malformed("%s must be Enabled or Disabled, and is %.32q.", name, *status)
}

// mustBeOff accepts a feature that we lack only where it is absent or Disabled.
func (t *toggle) mustBeOff(name string) error {
	if t == nil {
		return nil
	}
	on, err := enabled(name, &t.Status)
	if on {
		return notSupported(name)
	}
	return err
}

func (t *timedToggle) mustBeOff(name string) error {
	if t == nil {
		return nil
	}
	return t.toggle.mustBeOff(name)
}

func notSupported(feature string) error {
	return s3error.New(s3error.NotImplemented, "%s is not supported.", feature)
}
