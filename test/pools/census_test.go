package pools

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// census has the sorted locations of each blob, by its name in the ledger. It goes by the hashes of
// what the backends hold, and takes no word of Afterbeat's.
type census map[string][]string

// unwanted begins the name of bytes that no object has: damaged ones, or those of an object that is gone.
const unwanted = "unwanted "

// survey calls found with each blob that a location holds.
func (r *rig) survey(t require.TestingT, l *location, found func(blob, path string)) {
	_, blobs := r.ledger.snapshot()
	paths, err := l.list(r.t.Context())
	require.NoError(t, err)
	for _, path := range paths {
		data, readErr := l.read(r.t.Context(), path)
		if readErr != nil {
			left, err := l.list(r.t.Context())
			require.NoError(t, err)
			require.NotContains(t, left, path, "it was not removed meanwhile, and cannot be read: %v", readErr)
			continue
		}
		sum := sha256.Sum256(data)
		switch blob, known := blobs[sum]; {
		case known:
			found(blob, path)
		case string(data) != "\n": // a location's marker, or a probe
			found(fmt.Sprintf("%s%x of %d bytes", unwanted, sum[:4], len(data)), path)
		}
	}
}

func (r *rig) census(t require.TestingT) census {
	_, blobs := r.ledger.snapshot()
	found := census{}
	for _, blob := range blobs {
		found[blob] = nil
	}
	for _, l := range r.locations {
		r.survey(t, l, func(blob, _ string) { found[blob] = append(found[blob], l.name) })
	}
	for _, holders := range found {
		slices.Sort(holders)
	}
	return found
}

// on returns the blobs that a location holds, sorted.
func (c census) on(l *location) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c)), func(blob string) bool { return !slices.Contains(c[blob], l.name) })
}

// under returns the census of the keys that have a prefix.
func (c census) under(prefix string) census {
	part := maps.Clone(c)
	maps.DeleteFunc(part, func(blob string, _ []string) bool { return !strings.HasPrefix(blob, prefix) })
	return part
}

// without returns the census of all other locations.
func (c census) without(l *location) census {
	rest := census{}
	for blob, holders := range c {
		rest[blob] = slices.DeleteFunc(slices.Clone(holders), func(name string) bool { return name == l.name })
	}
	return rest
}

// requireFactor checks that each blob is on so many locations, once on each, and that there is nothing else.
func (c census) requireFactor(t require.TestingT, factor int) {
	for blob, holders := range c {
		require.NotContains(t, blob, unwanted, "on %v", holders)
		require.Len(t, holders, factor, "the copies of %s", blob)
		require.Len(t, slices.Compact(slices.Clone(holders)), factor, "the locations of %s", blob)
	}
}

// awaitFactor returns the census, once the status and the backends both show the factor and no more.
func (r *rig) awaitFactor(factor int) (found census) {
	r.t.Helper()
	r.eventually(func(c *assert.CollectT) {
		status := r.status(c)
		require.Zero(c, status.Under, "under the factor")
		require.Zero(c, status.Over, "over the factor")
		found = r.census(c)
		found.requireFactor(c, factor)
	})
	return found
}

// pathOf returns the file of a blob on a disk.
func (r *rig) pathOf(l *location, blob string) (path string) {
	r.survey(r.t, l, func(name, at string) {
		if name == blob {
			path = at
		}
	})
	require.NotEmpty(r.t, path, "%s is not on %s", blob, l.name)
	return path
}

// rot flips a bit near the end of a file.
func (r *rig) rot(path string) {
	data, err := os.ReadFile(path)
	require.NoError(r.t, err)
	data[len(data)-10] ^= 1
	require.NoError(r.t, os.WriteFile(path, data, 0o600))
}
