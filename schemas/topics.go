// Package schemas owns what crosses a process boundary: the messages on the Kafka topics and the
// payloads of the backbeat routes and the admin API. The JSON Schemas beside it describe the topics.
package schemas

import (
	"strings"
	"time"
)

// SchemaVersion is the version of every topic message. Adding a field does not raise it.
const SchemaVersion = 1

// Topic is a topic's name without the installation's prefix.
type Topic string

// The three topics.
const (
	TopicReplication Topic = "replication"        // holds Entry
	TopicStatus      Topic = "replication-status" // holds StatusEvent
	TopicFailed      Topic = "replication-failed" // holds StatusEvent with status FAILED
)

// Status is the state of a replica.
type Status string

// The states of a replica.
const (
	Pending   Status = "PENDING"
	Completed Status = "COMPLETED"
	Failed    Status = "FAILED"
	// Superseded means that the site keeps no versions and holds a newer one.
	Superseded Status = "SUPERSEDED"
	// Held is a delete that the site's guard has stopped, until an operator releases or discards it.
	Held Status = "HELD"
	// Discarded means that an operator has decided against sending it, or that a peer has removed it.
	Discarded Status = "DISCARDED"
)

// Kind is the task that an entry asks for.
type Kind string

// The kinds of task.
const (
	KindReplicate Kind = "replicate" // whatever a key still owes a site, or a copy that a blob's factor needs
	KindRebalance Kind = "rebalance" // a copy on a location where the blob belongs
	KindCleanup   Kind = "cleanup"   // the removal of a copy
)

// Entry is a hint that a key has work for a target. It may be repeated, late or lost.
type Entry struct {
	SchemaVersion int    `json:"schemaVersion"`
	Kind          Kind   `json:"kind"`
	Target        string `json:"target"`
	Bucket        string `json:"bucket"`
	Key           string `json:"key"`
	// Blob is set if the target is a location, and not a site. The bucket and key are those that first wrote it.
	Blob string `json:"blob,omitempty"`
}

// NewEntry returns the entry that tells a site's processors to look at a key.
func NewEntry(site, bucket, key string) Entry {
	return Entry{SchemaVersion: SchemaVersion, Kind: KindReplicate, Target: site, Bucket: bucket, Key: key}
}

// StatusEvent reports that a replica left PENDING. It commits together with that change.
type StatusEvent struct {
	SchemaVersion int    `json:"schemaVersion"`
	Bucket        string `json:"bucket"`
	Key           string `json:"key"`
	VersionID     string `json:"versionId"`
	Site          string `json:"site"`
	Status        Status `json:"status"`
	// DataStoreVersionID is the site's own version id, or empty if the site gave none.
	DataStoreVersionID string    `json:"dataStoreVersionId"`
	Time               time.Time `json:"time"`
	Size               int64     `json:"size"`
	IsDeleteMarker     bool      `json:"isDeleteMarker"`
	// IsRemoval means that the event is about the version's removal by id, which goes to peers only.
	IsRemoval bool   `json:"isRemoval,omitempty"`
	Error     string `json:"error,omitempty"`
}

// RecordKey returns the Kafka record key of an object: "bucket/key", escaped as JavaScript's
// encodeURIComponent does, which is what Backbeat's consumers expect.
func RecordKey(bucket, key string) []byte {
	const hex = "0123456789ABCDEF"
	path := bucket + "/" + key
	escaped := make([]byte, 0, len(path)+16)
	for i := range len(path) {
		c := path[i]
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-_.!~*'()", c) >= 0 {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', hex[c>>4], hex[c&0xf])
		}
	}
	return escaped
}
