package s3

import (
	"encoding/hex"
	"net/url"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/paging"
)

// The roots of the two kinds of listing.
const (
	versionsRoot = "ListVersionsResult"
	objectsRoot  = "ListBucketResult"
)

type listedVersion struct {
	backend.Listed
	latest bool
	etag   string
}

// listing is a page of versions or of objects, in the order of its document. The SDK would put the
// delete markers in a list of their own, and times are too coarse to merge the two again.
type listing struct {
	root      string
	rows      []paging.Row[listedVersion]
	truncated bool
	// nextKey is as the store wrote it: AWS encodes it, and Ceph does not.
	nextKey, nextID, nextToken string
	encoded                    bool
}

// entry is the raw text of one Version, DeleteMarker or Contents.
type entry struct{ key, id, latest, modified, etag, size string }

func parseListing(document string) (listing, error) {
	var (
		l         listing
		e         entry
		truncated string
		valid     = true
	)
	plain := func(raw string) string {
		text, ok := unescapeXML(raw)
		valid = valid && ok
		return text
	}
	whole := scanXML(document, func(path []string, text string) {
		switch name := path[len(path)-1]; {
		case len(path) == 3:
			e.set(name, plain(text))
		case len(path) == 1:
			l.root = name
		case len(path) > 3:
		case name == "Version" || name == "DeleteMarker" || name == "Contents":
			row, ok := e.row(name == "DeleteMarker")
			l.rows, e, valid = append(l.rows, row), entry{}, valid && ok
		case name == "IsTruncated":
			truncated = text
		case name == "EncodingType":
			l.encoded = text == "url"
		case name == "NextKeyMarker":
			l.nextKey = plain(text)
		case name == "NextVersionIdMarker":
			l.nextID = plain(text)
		case name == "NextContinuationToken":
			l.nextToken = plain(text)
		}
	})
	var err error
	if l.truncated, err = strconv.ParseBool(truncated); err != nil || !whole || (l.root != versionsRoot && l.root != objectsRoot) {
		return listing{}, &notS3{lacks: "whole listing"}
	}
	// Only now, since AWS names the encoding after the entries.
	for i := 0; l.encoded && valid && i < len(l.rows); i++ {
		l.rows[i].Name, err = url.QueryUnescape(l.rows[i].Name)
		valid = err == nil
	}
	if !valid {
		return listing{}, &notS3{lacks: "readable key, time or size in one of its entries"}
	}
	return l, nil
}

func (e *entry) set(name, text string) {
	switch name {
	case "Key":
		e.key = text
	case "VersionId":
		e.id = text
	case "IsLatest":
		e.latest = text
	case "LastModified":
		e.modified = text
	case "ETag":
		e.etag = text
	case "Size":
		e.size = text
	}
}

func (e *entry) row(deleteMarker bool) (paging.Row[listedVersion], bool) {
	listed := backend.Listed{ID: plainVersion(&e.id), DeleteMarker: deleteMarker}
	var err error
	if listed.Arrived, err = time.Parse(time.RFC3339, e.modified); err == nil && !deleteMarker {
		listed.Size, err = strconv.ParseInt(e.size, 10, 64)
		listed.MD5 = hex.EncodeToString(etagDigest(plainETag(&e.etag), "", ""))
	}
	row := paging.Row[listedVersion]{Name: e.key, ID: e.id, Version: listedVersion{Listed: listed, latest: e.latest == "true", etag: plainETag(&e.etag)}}
	return row, err == nil && e.key != "" && listed.Size >= 0
}

// byArrival returns a key's versions, the last first. That is the listed order, but for stores that
// keep the null version apart from the others.
func byArrival(rows []paging.Row[listedVersion]) []backend.Listed {
	versions := make([]backend.Listed, len(rows))
	fixed := 0
	for i, row := range rows {
		if versions[i] = row.Version.Listed; row.Version.latest && fixed == 0 {
			copy(versions[1:], versions[:i])
			versions[0], fixed = row.Version.Listed, 1
		}
	}
	for i := fixed; i < len(versions); i++ {
		if versions[i].ID != "" {
			continue
		}
		for ; i > fixed && versions[i].Arrived.After(versions[i-1].Arrived); i-- {
			versions[i], versions[i-1] = versions[i-1], versions[i]
		}
		for ; i+1 < len(versions) && versions[i].Arrived.Before(versions[i+1].Arrived); i++ {
			versions[i], versions[i+1] = versions[i+1], versions[i]
		}
		break
	}
	return versions
}
