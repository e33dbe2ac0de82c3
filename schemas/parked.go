package schemas

import "time"

// TopicParked holds ParkedEntry. It exists only once an entry has been parked.
const TopicParked Topic = "replication-parked"

// MaxEntryBytes is the size of the largest Entry. It has room for the longest key with every byte escaped.
const MaxEntryBytes = 16 << 10

// ParkedEntry is a record of the replication topic that a processor could not use.
type ParkedEntry struct {
	SchemaVersion int `json:"schemaVersion"`
	// Target is the site or location whose processor met it. Each meets a record that names none.
	Target    string    `json:"target"`
	Partition int       `json:"partition"`
	Offset    int64     `json:"offset"`
	Cause     string    `json:"cause"`
	Time      time.Time `json:"time"`
	Size      int       `json:"size"`
	// Value is the record's value, up to MaxEntryBytes of it.
	Value []byte `json:"value,omitempty"`
}
