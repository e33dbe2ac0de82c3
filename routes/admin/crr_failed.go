package admin

import (
	"fmt"
	"net/http"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	paramSiteName = "sitename"
	// crrPage is how many entries a page of Backbeat's has.
	crrPage = 100
	// maxRetryEntries bounds a retry, which takes a transaction for each.
	maxRetryEntries = 1000
	// maxRetryBytes holds a page whose keys are all escaped at full length.
	maxRetryBytes = 1 << 20
)

// failedEntry is a FAILED replica. StorageClass is its site.
type failedEntry struct {
	Bucket       string    `json:"Bucket"`
	Key          string    `json:"Key"`
	VersionID    string    `json:"VersionId"`
	StorageClass string    `json:"StorageClass"`
	Size         int64     `json:"Size"`
	LastModified time.Time `json:"LastModified"`
}

type failedEntries struct {
	IsTruncated bool          `json:"IsTruncated"`
	NextMarker  string        `json:"NextMarker,omitempty"`
	Versions    []failedEntry `json:"Versions"`
}

// retryEntry takes a whole failedEntry, so that a listing can be sent back as it is.
type retryEntry struct {
	failedEntry
	// ForceRetry overrides a lock in Backbeat. There is none here, so every retry is as if forced.
	ForceRetry bool `json:"ForceRetry"`
}

type retriedEntry struct {
	failedEntry
	ReplicationStatus schemas.Status `json:"ReplicationStatus"`
}

func entryOf(f schemas.Failure) failedEntry {
	return failedEntry{Bucket: f.Bucket, Key: f.Key, VersionID: f.VersionID, StorageClass: f.Site, Size: f.Size, LastModified: f.LastModified}
}

func (e failedEntry) selection() schemas.Selection {
	return schemas.Selection{Site: e.StorageClass, Bucket: e.Bucket, Prefix: e.Key, Exact: true, VersionID: e.VersionID}
}

func (h handler) crrFailed(r *http.Request) (failedEntries, error) {
	bucket, key, err := objectInPath(r)
	if err != nil {
		return failedEntries{}, err
	}
	known := []string{paramSiteName, paramMarker}
	if key != "" {
		known = append(known, paramVersion)
	}
	query, err := readQuery(r, known...)
	if err != nil {
		return failedEntries{}, err
	}
	selection := schemas.Selection{Bucket: bucket, Prefix: key, Exact: key != "", VersionID: query.Get(paramVersion)}
	if site := query.Get(paramSiteName); site != allSites {
		selection.Site = site
	}
	page, err := h.Replication.Failures(r.Context(), selection, query.Get(paramMarker), crrPage)
	entries := failedEntries{IsTruncated: page.NextMarker != "", NextMarker: page.NextMarker, Versions: []failedEntry{}}
	for _, failure := range page.Failures {
		entries.Versions = append(entries.Versions, entryOf(failure))
	}
	return entries, err
}

// crrRetry answers with the entries that it made PENDING, and leaves out those that were not FAILED.
func (h handler) crrRetry(r *http.Request) ([]retriedEntry, error) {
	asked, err := readRetryEntries(r)
	if err != nil {
		return nil, err
	}
	// All are looked up first, so that one wrong entry changes nothing.
	var failed []failedEntry
	for i, entry := range asked {
		page, err := h.Replication.Failures(r.Context(), entry.selection(), "", 1)
		if err != nil {
			failure := *asFailure(err)
			failure.Message = fmt.Sprintf("entry %d: %s", i+1, failure.Message)
			return nil, &failure
		}
		for _, failure := range page.Failures {
			failed = append(failed, entryOf(failure))
		}
	}
	retried := []retriedEntry{}
	for _, entry := range failed {
		amount, err := h.Replication.Retry(r.Context(), entry.selection())
		if err != nil {
			return nil, err
		}
		if h.logChange(entry.selection(), amount, logRetried); amount.Count > 0 {
			retried = append(retried, retriedEntry{failedEntry: entry, ReplicationStatus: schemas.Pending})
		}
	}
	return retried, nil
}

func readRetryEntries(r *http.Request) ([]retryEntry, error) {
	data, err := readBytes(r, maxRetryBytes)
	if err != nil {
		return nil, err
	}
	entries, err := decode[[]retryEntry](data, "[", "array")
	if err != nil {
		return nil, err
	}
	if len(entries) > maxRetryEntries {
		return nil, badRequest("a retry takes up to %d entries; %s takes any number by their prefix", maxRetryEntries, pathRetry)
	}
	for i, entry := range entries {
		// An empty field would select all.
		if entry.Bucket == "" || entry.Key == "" || entry.VersionID == "" || entry.StorageClass == "" {
			return nil, badRequest("entry %d: Bucket, Key, VersionId and StorageClass are required", i+1)
		}
	}
	return entries, nil
}
