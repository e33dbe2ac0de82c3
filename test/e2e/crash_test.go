package e2e

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestEveryAcknowledgedWriteArrivesAfterAKill(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(t *testing.T, brokerDir string){
		"broker untouched": func(*testing.T, string) {},
		"broker deleted":   func(t *testing.T, dir string) { require.NoError(t, os.RemoveAll(dir)) },
		"broker damaged":   damage,
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, func(t *testing.T, r *rig) {
				r.source.Replicate(t, bucket.Rule{Sites: "east,flat"})
				acknowledged := killUnderLoad(t, r)
				harm(t, filepath.Join(r.DataDir(), "broker"))
				r.restart(t)
				r.settle(t)

				// A write that the kill cut off may have committed too. Then it must arrive like any other.
				stored := r.source.Contents(t, "")
				for i := range stored {
					stored[i].Metadata = nil // only the status that GET derives
				}
				for _, version := range acknowledged {
					at := slices.IndexFunc(stored, func(other bucket.Version) bool { return other.ID == version.ID })
					require.GreaterOrEqual(t, at, 0, "the source lost version %s of %q", version.ID, version.Key)
					require.Equal(t, summarize(version), summarize(stored[at]))
				}
				r.east.requireHolds(t, stored...)
				r.flat.requireHolds(t, current(stored)...)
			})
		})
	}
}

// killUnderLoad kills the server amid writes, overwrites and deletes, and returns those that it acknowledged.
func killUnderLoad(t *testing.T, r *rig) []bucket.Version {
	const writers = 4
	// With one writer's keys held up, the kill is sure to meet a backlog that has been published.
	r.east.fail(proxy.Match{Prefix: "0/"}, always, proxy.Reset)
	var count atomic.Int64
	var killed atomic.Bool
	var written [writers][]bucket.Version
	var load sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	defer load.Wait()
	defer cancel()
	for writer := range writers {
		load.Go(func() {
			for step := 0; ; step++ {
				version, err := loadStep(ctx, r.source, writer, step)
				if err != nil {
					if !killed.Load() {
						t.Errorf("a write failed before the kill: %v", err)
					}
					return
				}
				written[writer] = append(written[writer], version)
				count.Add(1)
			}
		})
	}
	await(t, "the load is being replicated", func() bool {
		return t.Failed() || count.Load() >= 80 && r.east.count(proxy.Match{Kind: proxy.Delete}) > 0 && len(r.east.requests(proxy.Match{Prefix: "0/"})) > 0
	})
	killed.Store(true)
	r.Kill()
	load.Wait()
	r.dropRequests(t)
	return slices.Concat(written[:]...)
}

// dropRequests ends those of a dead process. One that landed after the restart would be the case of a late request.
func (r *rig) dropRequests(t *testing.T) {
	for _, s := range r.sites() {
		s.Down()
		s.AwaitIdle()
		s.Heal()
		require.NoError(t, s.Up())
	}
}

// loadStep goes round three keys. Each is written, overwritten with a body too large to be kept in
// the metadata, and deleted, at a different point of the round.
func loadStep(ctx context.Context, source bucket.Bucket, writer, step int) (bucket.Version, error) {
	key, round := step%3, step/3
	name := fmt.Sprintf("%d/%d", writer, key)
	switch {
	case round > 0 && (round+key)%3 == 2:
		return source.TryDelete(ctx, name)
	case (round+key)%3 == 1:
		return source.TryPut(ctx, name, bucket.Random(100*kib))
	default:
		return source.TryPut(ctx, name, bucket.Random(kib))
	}
}

// current returns the current objects among versions that are sorted by key and age.
func current(versions []bucket.Version) (objects []bucket.Version) {
	for i, version := range versions {
		if last := i+1 == len(versions) || versions[i+1].Key != version.Key; last && !version.Marker {
			objects = append(objects, version)
		}
	}
	return objects
}

// damage cuts every file short, and flips a bit of what is left.
func damage(t *testing.T, dir string) {
	damaged := 0
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if err != nil || len(data) == 0 {
			return err
		}
		damaged++
		data[len(data)/3] ^= 0x10
		return os.WriteFile(path, data[:2*len(data)/3], 0o600)
	}))
	require.NotZero(t, damaged)
}
