//go:build integration

package cluster_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
)

const (
	writers     = 4
	keysEach    = 4
	writePeriod = 400 * time.Millisecond
	partSize    = 5 << 20
	// probeKeys is enough to fall on every processor, but for one time in several hundred.
	probeKeys = 18
)

// ledger holds the writes that a gateway has acknowledged.
type ledger struct {
	mu       sync.Mutex
	versions []bucket.Version
}

func (l *ledger) add(version bucket.Version) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.versions = append(l.versions, version)
}

func (l *ledger) all() []bucket.Version {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.versions)
}

// startLoad writes, overwrites and deletes through both gateways until stopLoad. It returns once under way.
func (s *scenario) startLoad(t *testing.T) {
	stopped, stop := context.WithCancel(t.Context())
	var writing sync.WaitGroup
	s.stopLoad = func() {
		stop()
		writing.Wait()
	}
	for writer := range writers {
		writing.Go(func() {
			pace := time.NewTicker(writePeriod)
			defer pace.Stop()
			for turn := 0; stopped.Err() == nil; turn++ {
				// Writes fail during a fault. Only those that are acknowledged are promised anything.
				if version, err := s.write(t.Context(), writer, turn); err == nil {
					s.acked.add(version)
				}
				select {
				case <-pace.C:
				case <-stopped.Done():
				}
			}
		})
	}
	s.awaitWrites(t, 3*writers)
}

func (s *scenario) write(ctx context.Context, writer, turn int) (bucket.Version, error) {
	through, key := s.through[(writer+turn)%len(s.through)], fmt.Sprintf("load/%d/%d", writer, rand.N(keysEach))
	switch {
	case writer == 0 && turn%30 == 1:
		return through.TryPutInParts(ctx, key, bucket.Random(partSize+1000), partSize)
	case (writer+turn)%5 == 4:
		return through.TryDelete(ctx, key)
	default:
		return through.TryPut(ctx, key, bucket.Random(rand.N(32<<10)))
	}
}

// awaitWrites returns once so many more writes have been acknowledged.
func (s *scenario) awaitWrites(t *testing.T, count int) {
	t.Helper()
	goal := len(s.acked.all()) + count
	eventually(t, func(c *assert.CollectT) { require.GreaterOrEqual(c, len(s.acked.all()), goal) })
}

// put writes an object that the cluster must then keep.
func (s *scenario) put(t *testing.T, gateway int, key string, object bucket.Object) bucket.Version {
	t.Helper()
	version := s.through[gateway].Put(t, key, object)
	s.acked.add(version)
	return version
}

// probe writes new keys through one gateway, trying each until it is acknowledged.
func (s *scenario) probe(t *testing.T, gateway int) (versions []bucket.Version) {
	t.Helper()
	for range probeKeys {
		s.probes++
		eventually(t, func(c *assert.CollectT) {
			version, err := s.through[gateway].TryPut(t.Context(), fmt.Sprint("probe/", s.probes), bucket.Random(100))
			require.NoError(c, err)
			s.acked.add(version)
			versions = append(versions, version)
		})
	}
	return versions
}

// flows returns once new writes through a gateway have reached the sites.
func (s *scenario) flows(t *testing.T, event string, gateway int, sites ...string) {
	t.Helper()
	defer logTime(t, event)()
	s.awaitCompleted(t, gateway, s.probe(t, gateway), sites...)
}

// logTime returns what logs the time since an event. None is asserted, as it depends on the machine.
func logTime(t *testing.T, event string) func() {
	began := time.Now()
	return func() { t.Logf("work flowed %.1f s after %s", time.Since(began).Seconds(), event) }
}

func (s *scenario) awaitCompleted(t *testing.T, gateway int, versions []bucket.Version, sites ...string) {
	t.Helper()
	for _, version := range versions {
		eventually(t, func(c *assert.CollectT) {
			replicas, err := s.replicas(t.Context(), gateway, version)
			require.NoError(c, err)
			for _, site := range sites {
				require.Equal(c, "COMPLETED", replicas[site].status, "%s at %s", version.Key, site)
			}
		})
	}
}
