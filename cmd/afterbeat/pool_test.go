package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// pooled is a bucket in the pool of the same name, with objects of 10 bytes.
type pooled struct {
	*servertest.Server
	bucket.Bucket
	written []string
}

func fillPool(t *testing.T, s *servertest.Server, pool string, objects int) pooled {
	p := pooled{Server: s, Bucket: s.Bucket(pool)}
	require.NoError(t, p.TryCreateVersioned(t.Context(), pool))
	for i := range objects {
		version := p.Put(t, fmt.Sprint(i), bucket.Random(10))
		p.written = append(p.written, version.Key+"="+string(version.Body))
	}
	return p
}

// says runs a command line, and returns its standard output.
func (p pooled) says(t *testing.T, code int, line string) string {
	t.Helper()
	stdout, _ := on(t, p.Server, strings.Fields(line)...).exits(t, code)
	return stdout
}

func (p pooled) folder(location string) string {
	locations := p.Options.Config.Locations
	return locations[slices.IndexFunc(locations, func(l config.Location) bool { return l.Name == location })].File.Path
}

// files returns the objects' files on a location.
func (p pooled) files(t *testing.T, location string) []string {
	paths, err := filepath.Glob(filepath.Join(p.folder(location), "??", "*"))
	require.NoError(t, err)
	return slices.DeleteFunc(paths, func(path string) bool {
		info, err := os.Stat(path)
		return err != nil || info.Size() != 10
	})
}

// holder returns a location that has the first object.
func (p pooled) holder(t *testing.T) string {
	return decoded[schemas.Explanation](t, on(t, p.Server, "explain", "s3://"+p.Name+"/0"), exitDone).Versions[0].Copies[0].Location
}

func poolOf(name string, change func(*placement.Config)) placement.Config {
	pool := placement.NewConfig(name, name+"-a", name+"-b")
	pool.DontCleanupTime = 0
	change(&pool)
	return pool
}

func TestPoolMistakesAreNamedWithoutAServer(t *testing.T) {
	requireWrongUsage(t, map[string]string{
		"cleanup --latest":           "does not take --latest: it removes only copies that match",
		"cleanup s3://photos --sync": "use rebalance --sync",
		"cleanup --excess --force":   "does not go with --excess",
		"heal s3://photos --pool a":  "not both",
		"heal --pool=":               "it is empty",
		"rebalance photos":           "does not start with s3://",
		"rebalance --concurrency 0":  "at least 1",
		"reconcile":                  "reconcile s3://BUCKET[/PREFIX]",
		"location":                   "activate, admit, drain, maintenance, nodes, remove",
		"location admit n1":          "--pool",
		"location admit n1 --pool main --size-limit-gb NaN": "--size-limit-gb",
		"location drain": "drain NAME",
	})
}

func TestPoolsOfOneServer(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	for _, pool := range []placement.Config{
		poolOf("hashed", func(*placement.Config) {}),
		poolOf("manual", func(p *placement.Config) { p.AutoRebalance, p.DontCleanupTime = false, time.Hour }),
		poolOf("packed", func(p *placement.Config) { p.Placement = schemas.PlacementPack }),
		poolOf("twice", func(p *placement.Config) { p.Factor, p.WriteQuorum = 2, 2 }),
	} {
		servertest.AddPool(t, &options, pool)
	}
	options.Config.Locations[len(options.Config.Locations)-1].SizeLimit = 100
	s := servertest.Start(t, options)
	for pool, promise := range map[string]func(*testing.T, pooled){
		"hashed": drainEndsSafeAndCleanupEmptiesTheLocation,
		"manual": drainWithoutAutoRebalanceSaysWhatToType,
		"packed": drainOfAPackPoolLeavesNothing,
		"twice":  reconcileMakesAMissingCopyAgain,
	} {
		t.Run(pool, func(t *testing.T) {
			t.Parallel()
			p := fillPool(t, s, pool, 4)
			promise(t, p)
			require.Equal(t, p.written, bodies(t, p.Bucket))
		})
	}
	t.Run("names", func(t *testing.T) {
		require.Equal(t, []string{"manual"}, offered(t, s, "heal", "--pool", "m"))
		require.Equal(t, []string{"twice-a", "twice-b"}, offered(t, s, "location", "drain", "t"))
		for line, cause := range map[string]string{"cleanup --pool x": `there is no pool "x" (have: `, "location drain x": `there is no location "x"`} {
			_, stderr := on(t, s, strings.Fields(line)...).exits(t, exitUsage)
			require.Contains(t, stderr, "afterbeat: "+cause)
		}
	})
}

func drainEndsSafeAndCleanupEmptiesTheLocation(t *testing.T, p pooled) {
	from := p.holder(t)
	files := p.files(t, from)
	held := schemas.Amount{Count: int64(len(files)), Bytes: 10 * int64(len(files))}
	stdout := p.says(t, exitDone, "location drain "+from)
	require.Regexp(t, fmt.Sprintf(`%s +%d \(%d B\) +0\n`, from, held.Count, held.Bytes), stdout)
	require.Regexp(t, fmt.Sprintf(`hashed-. +0 +%d \(%d B\)\n`, held.Count, held.Bytes), stdout)
	require.Equal(t, 1, strings.Count(stdout, "is safe to remove"), stdout)
	require.Contains(t, stdout, "It still holds "+backlog.Copies(held))
	require.Contains(t, stdout, "afterbeat cleanup --pool hashed")
	require.Regexp(t, `completed +rebalance --pool hashed \(automatic\)\n`, p.says(t, exitDone, "job list"))

	require.Contains(t, p.says(t, exitDone, "cleanup --pool hashed --dry-run"), "It would remove "+backlog.Copies(held))
	require.Equal(t, files, p.files(t, from))
	require.NoError(t, os.WriteFile(files[0], []byte("other text"), 0o600))
	stdout = p.says(t, exitFailed, "cleanup s3://hashed")
	require.Regexp(t, `differs +10 B +`+from+` +s3://hashed/\d +it differs`, stdout)
	require.Contains(t, stdout, "afterbeat cleanup s3://hashed --force")
	require.Equal(t, files[:1], p.files(t, from))
	require.Contains(t, p.says(t, exitDone, "cleanup s3://hashed --force"), "removed 1 copy, and reclaimed 10 B.")
	require.Empty(t, p.files(t, from))

	require.Contains(t, p.says(t, exitDone, "location activate "+from), "made "+backlog.Copies(held))
	require.Len(t, p.files(t, from), len(files))
}

func drainWithoutAutoRebalanceSaysWhatToType(t *testing.T, p pooled) {
	from := p.holder(t)
	require.Contains(t, p.says(t, exitDone, "location maintenance "+from), "afterbeat location activate "+from)
	stdout := p.says(t, exitFailed, "location drain "+from)
	require.Contains(t, stdout, "its autoRebalance is off")
	require.Contains(t, stdout, "NOT yet safe to remove")
	require.Contains(t, stdout, "afterbeat rebalance --pool manual")

	p.says(t, exitDone, "rebalance --pool manual --concurrency 1")
	files := p.files(t, from)
	result := jsonOf[locationResult](t, p.Server, exitDone, "location", "drain", from)
	require.True(t, result.SafeToRemove)
	require.EqualValues(t, len(files), result.Left.Count)
	require.Regexp(t, `(?s)kept +10 B +`+from+`.*Kept \d cop\w+ until the pool's dontCleanupTime`, p.says(t, exitDone, "cleanup --pool manual"))
	require.Equal(t, files, p.files(t, from))
}

func drainOfAPackPoolLeavesNothing(t *testing.T, p pooled) {
	id := strings.TrimSuffix(p.says(t, exitDone, "location drain packed-a --detach"), "\n")
	require.Contains(t, p.says(t, exitDone, "job show --follow "+id), "made 4 copies (40 B), and removed 4 copies (40 B).")
	require.Contains(t, p.says(t, exitDone, "status"), "Location packed-a is safe to remove, and holds no copy.")
	require.Empty(t, p.files(t, "packed-a"))
	require.Len(t, p.files(t, "packed-b"), 4)
	_, stderr := on(t, p.Server, "location", "drain", "packed-b").exits(t, exitUsage)
	require.Contains(t, stderr, "add a location")
}

func reconcileMakesAMissingCopyAgain(t *testing.T, p pooled) {
	require.Regexp(t, `Pool twice \(hrw, factor 2, write quorum 2\): 4 blobs \(40 B\)\n  0 under the factor, 0 over it, 0 lost\n.*\n`+
		`  twice-a +active +up +4 +40 B +-\n  twice-b +active +up +4 +40 B \(40%\) +100 B\n`, p.says(t, exitDone, "status"))
	require.Contains(t, p.says(t, exitDone, "reconcile s3://twice"), "Nothing needed reconciling")
	require.NoError(t, os.Remove(p.files(t, "twice-a")[0]))
	stdout := p.says(t, exitDone, "reconcile s3://twice")
	require.Regexp(t, `missing, made again +10 B +twice-a +s3://twice/\d`, stdout)
	require.Contains(t, stdout, "Dropped and made again: 1 copy")
	p.says(t, exitDone, "wait")
	require.Len(t, p.files(t, "twice-a"), 4)
}

// replaceDisk restarts the server with a blank disk for a location, and returns once that is seen as down.
func replaceDisk(t *testing.T, p pooled, location string) pooled {
	require.NoError(t, p.Close())
	require.NoError(t, os.RemoveAll(p.folder(location)))
	_, err := file.Open(p.folder(location))
	require.NoError(t, err)
	s := servertest.Start(t, p.Options)
	s.Await(t, func(o schemas.Overview) bool { return backlog.HoldingOf(o, location).Outage != "" })
	return pooled{Server: s, Bucket: s.Bucket(p.Name)}
}

func TestWaitLastsUntilTheFactorIsMetAndAlertsOfALoss(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	servertest.AddPool(t, &options, poolOf("twice", func(p *placement.Config) { p.Factor = 2 }))
	p := fillPool(t, servertest.Start(t, options), "twice", 0)
	p.Server.Bucket("plain").Create(t)
	p.says(t, exitDone, "location maintenance twice-b")
	p.Put(t, "cat", bucket.Random(10))

	_, stderr := on(t, p.Server, "wait", "--timeout", "0").exits(t, exitFailed)
	require.Contains(t, stderr, "timed out with 1 blob (10 B) under the factor")
	waiting := on(t, p.Server, "wait")
	waiting.stderr.await(t, "1 active location, too few for its factor of 2")
	p.says(t, exitDone, "location activate twice-b")
	stdout, _ := waiting.exits(t, exitDone)
	require.Equal(t, "Every blob has its pool's factor of copies.\n", stdout)
	require.Len(t, p.files(t, "twice-b"), 1)
	require.Contains(t, p.says(t, exitDone, "status"), "\n\nPool default: 0 blobs (0 B) on local, one copy each.\n\nPool twice")

	p = replaceDisk(t, p, "twice-b")
	require.Regexp(t, `(?s)twice-b +active +down.*Location twice-b is down: .*afterbeat location activate twice-b`, p.says(t, exitDone, "status"))
	require.Contains(t, p.says(t, exitDone, "location activate twice-b"), "Wrote off 1 copy (10 B)")
	p.says(t, exitDone, "wait")

	for _, location := range []string{"twice-a", "twice-b"} {
		require.NoError(t, os.Remove(p.files(t, location)[0]))
	}
	require.Contains(t, p.says(t, exitFailed, "reconcile s3://twice"), "LOST: 2 copies")
	_, stderr = on(t, p.Server, "wait").exits(t, exitDone)
	require.Contains(t, stderr, "afterbeat heal --pool twice")
	require.EqualValues(t, 1, backlog.PoolTotal(jsonOf[waitResult](t, p.Server, exitDone, "wait").Overview).Lost.Count)
	require.True(t, strings.HasPrefix(p.says(t, exitDone, "status"), "ALERT: 1 blob (10 B) LOST in pool twice"))
	require.Regexp(t, `lost +10 B +- +s3://twice/cat`, p.says(t, exitFailed, "heal --pool twice"))
}
