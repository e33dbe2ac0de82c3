package metadata

import (
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxFreshBytes bounds the fresh writes. They pile up only while a site is behind.
	maxFreshBytes = 8 << 20
	// freshOverhead is what a write is taken to cost beside its body: at most its attributes, and the rest.
	freshOverhead = 2 << 10
)

// freshWrite is the first version of a key, with all that replicating it will read.
type freshWrite struct {
	Written
	blob Blob
}

func (w *freshWrite) size() int {
	return freshOverhead + len(w.blob.CRCs) + len(w.blob.Copies[0].Body)
}

// freshWrites spares replication four queries for what was committed a moment ago. Like the memo, it
// is used only where this process makes all commits. The one writer adds a write once it has committed,
// and drops it as soon as anything takes the key's lock, so what is here is what the database holds.
type freshWrites struct {
	mu     sync.RWMutex
	byKey  map[keyName]*freshWrite
	byBlob map[string]*freshWrite
	size   int
}

func (f *freshWrites) add(key keyName, w *freshWrite) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byKey == nil || f.size+w.size() > maxFreshBytes {
		f.byKey, f.byBlob, f.size = map[keyName]*freshWrite{}, map[string]*freshWrite{}, 0
	}
	f.byKey[key], f.byBlob[w.blob.Name] = w, w
	f.size += w.size()
}

func (f *freshWrites) drop(key keyName) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if w := f.byKey[key]; w != nil {
		delete(f.byKey, key)
		delete(f.byBlob, w.blob.Name)
		f.size -= w.size()
	}
}

func (f *freshWrites) ofKey(bucket, key string) *freshWrite {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.byKey[keyName{bucket, key}]
}

func (f *freshWrites) owedTo(target schemas.Target) (Replica, Version, bool) {
	if w := f.ofKey(target.Bucket, target.Key); w != nil {
		if at := slices.IndexFunc(w.Replicas, func(r Replica) bool { return r.Site == target.Site }); at >= 0 {
			return w.Replicas[at], w.Version, true
		}
	}
	return Replica{}, Version{}, false
}

func (f *freshWrites) ofBlob(name string) *freshWrite {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.byBlob[name]
}

// touch must come before a transaction changes anything about a key.
func (t *tx) touch(key keyName) {
	delete(t.fresh, key)
	t.store.fresh.drop(key)
}
