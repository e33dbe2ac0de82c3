package processor

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	excerptBytes = 200
	maxNameBytes = 63
	// The populator's entries begin with usualStart, the kind, beforeTarget and the target.
	usualStart   = `{"schemaVersion":1,"kind":"`
	beforeTarget = `","target":"`
)

// keyName is the unit of order: a key and its bucket for a site, and a blob for a location.
type keyName struct{ bucket, key, blob string }

// readEntry returns the key or blob that an entry names, if the entry is for this target. An error
// says why it cannot be used, and holds none of the entry's text.
func readEntry(value []byte, target targetName) (name keyName, ours bool, err error) {
	if isPlainlyForAnother(value, target.name) {
		return keyName{}, false, nil
	}
	if len(value) > schemas.MaxEntryBytes {
		return keyName{}, false, fmt.Errorf("it has %d bytes, and the limit is %d", len(value), schemas.MaxEntryBytes)
	}
	var entry schemas.Entry
	malformed := json.Unmarshal(value, &entry) != nil
	switch {
	case entry.Target != "" && target != targetName{name: entry.Target, location: entry.Blob != ""}:
		return keyName{}, false, nil
	case entry.SchemaVersion > schemas.SchemaVersion:
		err = fmt.Errorf("its schema version is %d, and this release reads up to %d", entry.SchemaVersion, schemas.SchemaVersion)
	case malformed:
		err = errors.New("it is not the JSON of an entry")
	case entry.SchemaVersion < 1 || entry.Target == "":
		err = errors.New("it lacks a schema version or a target")
	case !target.takes(entry.Kind):
		err = fmt.Errorf("its kind is unknown for a %s", target.noun())
	case target.location && !isName(entry.Blob):
		err = errors.New("no blob can have the name that it gives")
	case target.location:
		return keyName{blob: entry.Blob}, true, nil
	case entry.Bucket == "" || entry.Key == "":
		err = errors.New("it lacks a bucket or a key")
	case !isName(entry.Bucket):
		err = errors.New("no bucket can have the name that it gives")
	case len(entry.Key) > schemas.MaxKeyBytes:
		err = fmt.Errorf("its key has %d bytes, and the limit is %d", len(entry.Key), schemas.MaxKeyBytes)
	}
	return keyName{bucket: entry.Bucket, key: entry.Key}, err == nil, err
}

// isName reports whether a text has only what a bucket's or blob's name can. Any other might not reach the routes as it
// is, or be an error to the database, and its task would be tried for ever.
func isName(text string) bool {
	return len(text) <= maxNameBytes && strings.Trim(text, "abcdefghijklmnopqrstuvwxyz0123456789.-") == ""
}

func (n targetName) takes(kind schemas.Kind) bool {
	return kind == schemas.KindReplicate || n.location && (kind == schemas.KindRebalance || kind == schemas.KindCleanup)
}

// isPlainlyForAnother saves parsing, as every target's group reads the entries of all targets.
func isPlainlyForAnother(value []byte, name string) bool {
	_, rest := cutString(value, usualStart)
	target, _ := cutString(rest, beforeTarget)
	return len(target) > 0 && string(target) != name
}

// cutString returns the text of the JSON string that opening opens, and the rest from its closing quote on.
// Both are empty if the value begins otherwise, or the string has an escape.
func cutString(value []byte, opening string) (text, rest []byte) {
	if len(value) < len(opening) || string(value[:len(opening)]) != opening {
		return nil, nil
	}
	value = value[len(opening):]
	end := bytes.IndexByte(value, '"')
	if end < 0 || bytes.IndexByte(value[:end], '\\') >= 0 {
		return nil, nil
	}
	return value[:end], value[end:]
}

// excerpt makes the start of an entry fit for a log or a terminal.
func excerpt(value []byte) string {
	return strconv.QuoteToASCII(string(value[:min(len(value), excerptBytes)]))
}
