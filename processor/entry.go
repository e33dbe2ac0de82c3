package processor

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxEntryBytes has room for the longest S3 key with every byte escaped.
	maxEntryBytes = 16 << 10
	excerptBytes  = 200
	// usualStart is how the populator's entries begin.
	usualStart = `{"schemaVersion":1,"kind":"replicate","target":"`
)

// keyName is a key and its bucket.
type keyName struct{ bucket, key string }

// readEntry returns the key that an entry names, if the entry is for this site. An error says why
// it cannot be used, and holds none of the entry's text.
func readEntry(value []byte, site string) (name keyName, ours bool, err error) {
	if isPlainlyForAnother(value, site) {
		return keyName{}, false, nil
	}
	if len(value) > maxEntryBytes {
		return keyName{}, false, fmt.Errorf("it has %d bytes, and the limit is %d", len(value), maxEntryBytes)
	}
	var entry schemas.Entry
	malformed := json.Unmarshal(value, &entry) != nil
	switch {
	case entry.Target != "" && entry.Target != site:
		return keyName{}, false, nil
	case entry.SchemaVersion > schemas.SchemaVersion:
		err = fmt.Errorf("its schema version is %d, and this release reads up to %d", entry.SchemaVersion, schemas.SchemaVersion)
	case malformed:
		err = errors.New("it is not the JSON of an entry")
	case entry.SchemaVersion < 1 || entry.Target == "":
		err = errors.New("it lacks a schema version or a target")
	case entry.Kind != schemas.KindReplicate:
		err = errors.New("its kind is unknown")
	case entry.Bucket == "" || entry.Key == "":
		err = errors.New("it lacks a bucket or a key")
	}
	return keyName{bucket: entry.Bucket, key: entry.Key}, err == nil, err
}

// isPlainlyForAnother saves parsing, as every site's group reads the entries of all sites.
func isPlainlyForAnother(value []byte, site string) bool {
	rest, usual := bytes.CutPrefix(value, []byte(usualStart))
	end := bytes.IndexAny(rest, `"\`)
	return usual && end > 0 && rest[end] == '"' && string(rest[:end]) != site
}

// excerpt makes the start of an entry fit for a log or a terminal.
func excerpt(value []byte) string {
	return strconv.QuoteToASCII(string(value[:min(len(value), excerptBytes)]))
}
