//go:build !integration

package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

var kills = flag.Int("kills", 4, "how many times the server is killed under load, half of them in each mode")

const (
	// killsPerBucket is how many kills follow each other, with work always owed, before everything is checked.
	killsPerBucket = 10
	// Keys under replicated go to the sites. The others also have versions removed by id, which no site follows.
	replicated = "replicated/"
)

func TestKillsUnderLoadLoseNothingReviveNothingAndLeakNothing(t *testing.T) {
	custom{settings: []string{"AFTERBEAT_COLLECT_DELAY=100ms"}}.scenario(t, func(t *testing.T, r *rig) {
		acknowledged, cutOff := 0, 0
		for left := *kills / 2; left > 0; left -= killsPerBucket {
			r.source.Replicate(t, bucket.Rule{Sites: "east,flat", Prefix: replicated})
			clients := make([]*client, 4)
			for i := range clients {
				clients[i] = &client{source: r.source, number: i, keys: map[string][]*write{}}
			}
			for range min(left, killsPerBucket) {
				r.killAmid(t, clients)
			}
			r.settle(t)
			stored := r.source.Contents(t, "")
			r.requireReplicated(t, stored)
			for _, c := range clients {
				c.requireKept(t, stored)
				acknowledged, cutOff = acknowledged+c.acknowledged, cutOff+c.cutOff
			}
			r.empty(t, stored)
			r.newSource(t, false)
		}
		r.awaitStored(t, 0)
		t.Logf("%d kills: %d operations acknowledged, %d cut off", *kills/2, acknowledged, cutOff)
	})
}

// killAmid kills the server some operations after it has been seen to replicate, and starts it again.
func (r *rig) killAmid(t *testing.T, clients []*client) {
	sent := func() int { return r.east.count(proxy.Match{Kind: proxy.Put}) }
	before := sent()
	var left atomic.Int64
	left.Store(1 + rand.Int64N(40))
	var killed atomic.Bool
	due, strike := context.WithTimeout(t.Context(), harness.Patience)
	defer strike()
	var load sync.WaitGroup
	for _, c := range clients {
		load.Go(func() {
			defer strike()
			for {
				if err := c.step(t.Context()); err != nil {
					if !killed.Load() {
						t.Errorf("an operation failed before the kill: %v", err)
					}
					return
				}
				if sent() > before && left.Add(-1) == 0 {
					strike()
				}
			}
		})
	}
	<-due.Done()
	killed.Store(true)
	r.Kill()
	load.Wait()
	require.False(t, t.Failed())
	require.NotErrorIs(t, due.Err(), context.DeadlineExceeded, "replication has not resumed")
	if rand.N(4) == 0 {
		// One more kill meets the recovery from the first, wherever that has got to.
		require.NoError(t, r.Launch())
		time.Sleep(rand.N(200 * time.Millisecond))
		r.Kill()
	}
	r.dropRequests(t)
	r.restart(t)
}

// write is a version as its client knows it. What a kill has cut off may have happened or not.
type write struct {
	bucket.Version
	// doubtful means that the version may be absent. It has no id if it was its write that was cut off.
	doubtful bool
	// tags are those last acknowledged, and those of each edit cut off since.
	tags []map[string]string
}

// client has keys of its own, so that it knows the order of their versions.
type client struct {
	source               bucket.Bucket
	number               int
	keys                 map[string][]*write
	acknowledged, cutOff int
}

func (c *client) step(ctx context.Context) (err error) {
	key := fmt.Sprintf("%s%d/%d", [...]string{replicated, replicated, replicated, "local/"}[rand.N(4)], c.number, rand.N(3))
	objects := slices.DeleteFunc(slices.Clone(c.keys[key]), func(w *write) bool { return w.doubtful || w.Marker })
	switch roll := rand.N(100); {
	case roll < 15 && len(objects) > 0:
		err = c.retag(ctx, objects[rand.N(len(objects))])
	case roll < 45 && len(objects) > 0 && !strings.HasPrefix(key, replicated):
		err = c.remove(ctx, objects[rand.N(len(objects))])
	case roll < 30 && len(objects) > 0:
		err = c.add(bucket.Version{Key: key, Marker: true}, func() (bucket.Version, error) { return c.source.TryDelete(ctx, key) })
	case roll < 88:
		object := bucket.Random([...]int{kib, kib, 300 * kib}[rand.N(3)])
		err = c.add(bucket.Version{Key: key, Object: object}, func() (bucket.Version, error) { return c.source.TryPut(ctx, key, object) })
	default:
		object := bucket.Random(100 * kib)
		if roll >= 98 {
			object = bucket.Random(partSize + kib)
		}
		err = c.add(bucket.Version{Key: key, Object: object}, func() (bucket.Version, error) { return c.source.TryPutInParts(ctx, key, object, partSize) })
	}
	if err == nil {
		c.acknowledged++
	} else {
		c.cutOff++
	}
	return err
}

func (c *client) add(version bucket.Version, send func() (bucket.Version, error)) error {
	answer, err := send()
	version.ID = answer.ID
	c.keys[version.Key] = append(c.keys[version.Key], &write{Version: version, doubtful: err != nil, tags: []map[string]string{nil}})
	return err
}

func (c *client) retag(ctx context.Context, w *write) error {
	tags := map[string]string{"edit": strconv.Itoa(rand.Int())}
	_, err := c.source.Client.PutObjectTagging(ctx, &s3.PutObjectTaggingInput{
		Bucket: &c.source.Name, Key: &w.Key, VersionId: &w.ID, Tagging: &types.Tagging{TagSet: []types.Tag{{Key: new("edit"), Value: new(tags["edit"])}}},
	})
	if err == nil {
		w.tags = nil
	}
	w.tags = append(w.tags, tags)
	return err
}

func (c *client) remove(ctx context.Context, w *write) error {
	w.doubtful = true
	_, err := c.source.Client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &c.source.Name, Key: &w.Key, VersionId: &w.ID})
	if err == nil {
		c.keys[w.Key] = slices.DeleteFunc(c.keys[w.Key], func(other *write) bool { return other == w })
	}
	return err
}

// requireKept checks that each key has the acknowledged versions in their order, and no others but those in doubt.
func (c *client) requireKept(t *testing.T, stored []bucket.Version) {
	for key, writes := range c.keys {
		found := slices.DeleteFunc(slices.Clone(stored), func(v bucket.Version) bool { return v.Key != key })
		for _, w := range writes {
			unnamed := len(found) > 0 && !slices.ContainsFunc(writes, func(other *write) bool { return other.ID == found[0].ID })
			if len(found) == 0 || found[0].ID != w.ID && (w.ID != "" || !unnamed || !bytes.Equal(found[0].Body, w.Body)) {
				require.True(t, w.doubtful, "the source has lost version %s of %q", w.ID, key)
				continue
			}
			require.True(t, found[0].Marker == w.Marker && bytes.Equal(found[0].Body, w.Body), "the bytes of version %s of %q", w.ID, key)
			require.True(t, slices.ContainsFunc(w.tags, func(tags map[string]string) bool { return maps.Equal(tags, found[0].Tags) }),
				"version %s of %q has the tags %v, and was given %v", w.ID, key, found[0].Tags, w.tags)
			found = found[1:]
		}
		require.Empty(t, summaries(found), "versions of %q that were removed, or never written", key)
	}
}

// requireReplicated checks that the sites have each version once, and that its status and an event say so.
func (r *rig) requireReplicated(t *testing.T, stored []bucket.Version) {
	announced := map[string]bool{}
	for _, event := range r.events(t, schemas.TopicStatus) {
		if event.Site == r.east.name && event.Status == schemas.Completed {
			announced[event.VersionID] = true
		}
	}
	var owed []bucket.Version
	for _, version := range stored {
		if strings.HasPrefix(version.Key, replicated) {
			require.True(t, announced[version.ID], "no event for version %s of %q", version.ID, version.Key)
			require.True(t, version.Marker || version.Metadata["east-replication-status"] == string(schemas.Completed), "%v", version.Metadata)
			version.Metadata = nil
			owed = append(owed, version)
		}
	}
	r.east.requireHolds(t, owed...)
	r.flat.requireHolds(t, current(owed)...)
}

// empty removes all that has bytes at the source, so that any file that stays has leaked.
func (r *rig) empty(t *testing.T, stored []bucket.Version) {
	for _, version := range stored {
		if !version.Marker {
			r.source.Remove(t, version)
		}
	}
	open, err := r.source.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &r.source.Name})
	require.NoError(t, err)
	for _, upload := range open.Uploads {
		_, err := r.source.Client.AbortMultipartUpload(t.Context(), &s3.AbortMultipartUploadInput{Bucket: &r.source.Name, Key: upload.Key, UploadId: upload.UploadId})
		require.NoError(t, err)
	}
}
