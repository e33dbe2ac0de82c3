//go:build integration

package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
	"github.com/afterbeat/afterbeat/test/syncs"
)

const smallDisk = 32 * mib

// moveToSmallDisk restarts the server with all of its data folder on a tmpfs, which is mounted in a namespace of the
// test's own. It returns the path by which the test reaches that disk.
func (r *rig) moveToSmallDisk(t *testing.T) string {
	require.NoError(t, r.Stop())
	mountPoint := t.TempDir()
	holder := harness.Daemon{Name: "the disk's namespace", LogPath: filepath.Join(t.TempDir(), "log"), Command: harness.Command{
		Env: []string{"PATH=" + os.Getenv("PATH")},
		Args: []string{
			"unshare", "--map-root-user", "--mount", "sh", "-c", `mount -t tmpfs -o "size=$1" tmpfs "$2" && mkdir "$2/data" && exec sleep infinity`,
			"sh", strconv.Itoa(smallDisk), mountPoint,
		},
	}}
	require.NoError(t, holder.Launch())
	t.Cleanup(holder.Kill)
	disk := fmt.Sprintf("/proc/%d/root%s", holder.PID(), mountPoint)
	data := filepath.Join(disk, "data")
	require.NoError(t, holder.Await(t.Context(), func(context.Context) error { _, err := os.Stat(data); return err }))
	relocate(t, r.DataDir(), data)
	r.Args = slices.Concat([]string{"nsenter", "--target", strconv.Itoa(holder.PID()), "--user", "--mount", "--preserve-credentials", "env", "-C", r.Dir}, r.Args)
	r.restart(t)
	t.Cleanup(r.Kill)
	return disk
}

// relocate leaves a link in a folder's place.
func relocate(t *testing.T, folder, to string) {
	require.NoError(t, errors.Join(os.CopyFS(to, os.DirFS(folder)), os.RemoveAll(folder), os.Symlink(to, folder)))
}

// fillUp takes all the room that a disk has left, and returns the way to give it back.
func fillUp(t *testing.T, disk string) (free func()) {
	ballast, err := os.CreateTemp(disk, "ballast")
	require.NoError(t, err)
	_, err = ballast.Write(make([]byte, smallDisk))
	require.ErrorIs(t, err, unix.ENOSPC)
	require.NoError(t, ballast.Close())
	return func() { require.NoError(t, os.Remove(ballast.Name())) }
}

func requireStatus(t *testing.T, status int, err error) {
	t.Helper()
	var answer *awshttp.ResponseError
	require.ErrorAs(t, err, &answer)
	require.Equal(t, status, answer.HTTPStatusCode(), "%v", err)
}

// awaitPut repeats a write until it is acknowledged.
func (r *rig) awaitPut(t *testing.T, key string, size int) (version bucket.Version) {
	t.Helper()
	await(t, "writes are taken again", func() bool {
		var err error
		version, err = r.source.TryPut(t.Context(), key, bucket.Random(size))
		return err == nil
	})
	return version
}

// requireOnly checks that the source, the site and the status topic have the acknowledged writes, and no others.
func (r *rig) requireOnly(t *testing.T, acknowledged []bucket.Version) {
	t.Helper()
	r.settle(t)
	require.Equal(t, summaries(bucket.ByKey(acknowledged)), summaries(r.stored(t)))
	r.east.requireHolds(t, acknowledged...)
	var want, announced []string
	for _, version := range acknowledged {
		want = append(want, version.ID)
	}
	for _, event := range r.events(t, schemas.TopicStatus) {
		if !slices.Contains(announced, event.VersionID) {
			announced = append(announced, event.VersionID)
		}
	}
	require.ElementsMatch(t, want, announced)
}

func TestFullDiskRefusesWritesAndServiceReturnsWithSpace(t *testing.T) {
	t.Parallel()
	r := custom{}.rig(t, false)
	disk := r.moveToSmallDisk(t)
	acknowledged := []bucket.Version{r.warm(t), r.source.Put(t, "file", bucket.Random(mib))}
	r.settle(t)
	gate := proxy.NewGate()
	defer gate.Open()
	r.east.fail(proxy.Match{Writes: true}, always, gate.Hold)
	acknowledged = append(acknowledged, r.putMany(t, "owed/", 30)...)
	underWay := r.beginPut(t, "refused")
	await(t, "half of the body is stored", func() bool { return r.storedBytes(t) == 2*mib })

	free := fillUp(t, disk)
	// The log of the metadata may have room left within its file.
	var err error
	for err == nil {
		var marker bucket.Version
		if marker, err = r.source.TryDelete(t.Context(), fmt.Sprint("last/", len(acknowledged))); err == nil {
			acknowledged = append(acknowledged, marker)
		}
	}
	requireStatus(t, http.StatusInsufficientStorage, err)
	for _, size := range []int{kib, 100 * kib} {
		_, err = r.source.TryPut(t.Context(), "refused", bucket.Random(size))
		requireStatus(t, http.StatusInsufficientStorage, err)
	}
	_, err = r.source.TryPutInParts(t.Context(), "refused", bucket.Random(100*kib), partSize)
	requireStatus(t, http.StatusInsufficientStorage, err)
	// These arrive while their results cannot be recorded.
	gate.Open()
	await(t, "a result has met the full disk", func() bool { return len(r.east.bucket.List(t, r.east.prefix+"owed/")) > 0 })
	require.Equal(t, summaries(bucket.ByKey(acknowledged)), summaries(r.stored(t)), "reads go on")
	_, _ = underWay.body.Write(underWay.version.Body[mib:]) // the refusal may come first
	<-underWay.done
	require.Equal(t, http.StatusInsufficientStorage, underWay.reply.status, "%v", underWay.reply)
	require.EqualValues(t, mib, r.storedBytes(t), "a write that meets the full disk gives its room back at once")

	free()
	acknowledged = append(acknowledged, r.awaitPut(t, "small", kib), r.awaitPut(t, "large", mib))
	r.requireOnly(t, acknowledged)

	defer fillUp(t, disk)()
	require.NoError(t, r.Stop())
}

func TestDiskThatObjectsHaveFilledCanBeEmptiedByDeletes(t *testing.T) {
	t.Parallel()
	r := custom{settings: []string{"AFTERBEAT_COLLECT_DELAY=100ms"}}.rig(t, false)
	r.moveToSmallDisk(t)
	plain := bucket.Open(r.S3(), bucket.NewName())
	plain.Create(t)
	keys := []string{plain.Put(t, "large", bucket.Random(smallDisk/2)).Key}
	for _, size := range []int{60 * kib, kib} {
		var err error
		for err == nil {
			keys = append(keys, strconv.Itoa(len(keys)))
			_, err = plain.TryPut(t.Context(), keys[len(keys)-1], bucket.Random(size))
		}
		requireStatus(t, http.StatusInsufficientStorage, err)
	}
	plain.DeleteBatch(t, keys...)
	r.awaitStored(t, 0)
	r.requireOnly(t, []bucket.Version{r.awaitPut(t, "fits", mib)})
}

func TestBrokerOnAFullDiskLosesNoEventAndReplicationReturnsWithSpace(t *testing.T) {
	t.Parallel()
	r := custom{}.rig(t, false)
	disk := r.moveToSmallDisk(t)
	// All else goes to a disk with room, so that writes are acknowledged while the broker has none.
	require.NoError(t, r.Stop())
	relocate(t, filepath.Join(r.DataDir(), "metadata"), t.TempDir())
	relocate(t, filepath.Join(r.DataDir(), "blobs"), t.TempDir())
	r.restart(t)
	acknowledged := []bucket.Version{r.warm(t)}

	free := fillUp(t, disk)
	await(t, "the broker has run out of room", func() bool {
		acknowledged = append(acknowledged, r.putMany(t, fmt.Sprint(len(acknowledged), "/"), 10)...)
		return strings.Contains(r.LogTail(), "changes are not being published")
	})
	free()
	r.requireOnly(t, acknowledged)
	r.Kill()
	r.restart(t)
	r.requireOnly(t, append(acknowledged, r.put(t, "after")))
}

func TestFailedSyncIsNotAcknowledgedAndServiceReturnsWithTheDisk(t *testing.T) {
	t.Parallel()
	r := custom{}.rig(t, false)
	var failing atomic.Pointer[string]
	var failed atomic.Int64
	require.NoError(t, r.Stop())
	r.Prepare = syncs.Intercept(t, func(link string) unix.Errno {
		path, _ := os.Readlink(link)
		_, below, _ := strings.Cut(path, "afterbeat-data/")
		if pattern := failing.Load(); pattern != nil {
			if matches, _ := filepath.Match(*pattern, below); matches {
				failed.Add(1)
				return unix.EIO
			}
		}
		return 0
	})
	r.restart(t)
	acknowledged := []bucket.Version{r.source.Put(t, "first", bucket.Random(100*kib))}
	for _, fault := range []struct {
		pattern string
		size    int
	}{{"blobs/??/*", 100 * kib}, {"blobs/??", 100 * kib}, {"metadata/*-wal", 100 * kib}, {"metadata/*-wal", kib}} {
		failed.Store(0)
		failing.Store(&fault.pattern)
		// Each failed commit costs SQLite a connection, and this is more than it has.
		for range 8 {
			_, err := r.source.TryPut(t.Context(), "refused", bucket.Random(fault.size))
			requireStatus(t, http.StatusServiceUnavailable, err)
		}
		require.NotZero(t, failed.Load(), fault.pattern)
		failing.Store(nil)
		acknowledged = append(acknowledged, r.awaitPut(t, "taken", fault.size))
	}
	r.requireOnly(t, acknowledged)
	r.Kill()
	r.restart(t)
	r.requireOnly(t, acknowledged)
	require.NoError(t, r.Stop())
}
