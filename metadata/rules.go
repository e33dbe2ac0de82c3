package metadata

import (
	"slices"
	"strings"
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

// Replication is a bucket's replication config. It is shared between readers: never change one.
type Replication struct {
	// Document is the config as GetBucketReplication returns it.
	Document string `json:"document"`
	// Rules are sorted by falling priority.
	Rules []Rule `json:"rules"`
	// PeerBuckets has, for each peer that a rule names, its bucket.
	PeerBuckets map[string]string `json:"peerBuckets,omitempty"`
}

// Rule is a replication rule whose destination has been resolved to sites.
type Rule struct {
	Enabled       bool           `json:"enabled"`
	Prefix        string         `json:"prefix,omitempty"`
	Tags          []schemas.Pair `json:"tags,omitempty"`
	DeleteMarkers bool           `json:"deleteMarkers"`
	Destinations  []Destination  `json:"destinations"`
}

// Destination is a site that a rule names.
type Destination struct {
	Site        string `json:"storageClass"`
	StorageType string `json:"storageType"`
}

func peerDestination(site string) Destination {
	return Destination{Site: site, StorageType: schemas.PeerType}
}

// IsPeer reports whether the site is another Afterbeat.
func (d Destination) IsPeer() bool { return d.StorageType == schemas.PeerType }

// PeersOf returns the peers that are told of a key's removals: those of the enabled rules for its prefix.
// A tombstone has no tags to match.
func (r *Replication) PeersOf(key string) (sites []string) {
	if r == nil || len(r.PeerBuckets) == 0 {
		return nil
	}
	for _, rule := range r.Rules {
		for _, destination := range rule.Destinations {
			if destination.IsPeer() && rule.matches(key, rule.Tags) && !slices.Contains(sites, destination.Site) {
				sites = append(sites, destination.Site)
			}
		}
	}
	return sites
}

// Match returns the sites that a version is owed to. All matching rules apply, and for each site
// the one with the highest priority decides about delete markers. A nil config matches nothing.
func (r *Replication) Match(key string, tags []schemas.Pair, deleteMarker bool) []Destination {
	if r == nil {
		return nil
	}
	var owed, decided []Destination
	for _, rule := range r.Rules {
		if !rule.matches(key, tags) {
			continue
		}
		for _, destination := range rule.Destinations {
			if slices.Contains(decided, destination) {
				continue
			}
			decided = append(decided, destination)
			if !deleteMarker || rule.DeleteMarkers {
				owed = append(owed, destination)
			}
		}
	}
	return owed
}

// Sites returns the sites that any rule names, enabled or not.
func (r *Replication) Sites() (sites []string) {
	if r == nil {
		return nil
	}
	for _, rule := range r.Rules {
		for _, destination := range rule.Destinations {
			if !slices.Contains(sites, destination.Site) {
				sites = append(sites, destination.Site)
			}
		}
	}
	return sites
}

// Names reports whether Sites has the site.
func (r *Replication) Names(site string) bool { return slices.Contains(r.Sites(), site) }

// Enabled returns the enabled rules that name a site.
func (r *Replication) Enabled(site string) (rules []Rule) {
	if r == nil {
		return nil
	}
	for _, rule := range r.Rules {
		if rule.Enabled && hasSite(rule.Destinations, site) {
			rules = append(rules, rule)
		}
	}
	return rules
}

// Wants reports whether Match has the site for a version.
func (r *Replication) Wants(site string, v Version) bool {
	return hasSite(r.Match(v.Key, v.Attributes.Tags, v.DeleteMarker), site)
}

func hasSite(destinations []Destination, site string) bool {
	return slices.ContainsFunc(destinations, func(d Destination) bool { return d.Site == site })
}

func (r Rule) matches(key string, tags []schemas.Pair) bool {
	if !r.Enabled || !strings.HasPrefix(key, r.Prefix) {
		return false
	}
	for _, tag := range r.Tags {
		if !slices.Contains(tags, tag) {
			return false
		}
	}
	return true
}

// ruleCache keeps each bucket's parsed config. Every use compares the revision with the
// database's, so a changed rule holds at once.
type ruleCache struct {
	mu      sync.Mutex
	buckets map[string]cachedRules
}

type cachedRules struct {
	revision Stamp
	config   *Replication
}

func (c *ruleCache) get(bucket string) cachedRules {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.buckets[bucket]
}

func (c *ruleCache) set(bucket string, rules cachedRules) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.buckets == nil {
		c.buckets = map[string]cachedRules{}
	}
	c.buckets[bucket] = rules
}

func (c *ruleCache) forget(bucket string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.buckets, bucket)
}
