package delivery_test

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

func TestUsualPathIsOneRequestAVersion(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		attributes := schemas.Attributes{
			ContentType: "text/plain;  charset=utf-8", ContentEncoding: "gzip", ContentDisposition: `attachment; filename="é"`,
			ContentLanguage: "fr", CacheControl: "no-cache", Expires: "0",
			Metadata: []schemas.Pair{{Name: "a", Value: `"é" \ <b>`}, {Name: schemas.MetaReplicaVersion, Value: "forged"}},
			Tags:     []schemas.Pair{{Name: "a b", Value: "+&=\x7f"}},
		}
		v := r.put(attributes, "bytes")
		r.write("")
		r.delete("")
		r.settle()

		require.Equal(t, []string{"put", "put", "delete"}, r.site.requests)
		require.Equal(t, []string{"bytes", "", "-"}, r.history())
		attributes.Metadata = []schemas.Pair{
			attributes.Metadata[0], {Name: schemas.MetaReplicaStatus, Value: "REPLICA"}, {Name: schemas.MetaReplicaVersion, Value: string(v.ID)},
		}
		require.Equal(t, attributes, r.site.versions[0].attributes)
		require.Equal(t, schemas.Completed, r.replica(v).Status)
		require.Equal(t, r.site.versions[0].id, r.replica(v).SiteVersionID)
	})
}

func TestLostReplyLeavesNoSecondVersion(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		for _, restart := range []bool{false, true} {
			r.site.versions = nil
			for _, step := range []struct {
				request string
				change  func()
			}{
				{"put", func() { r.write("one") }},
				{"complete", func() { r.write("tw", "o") }},
				{"delete", func() { r.delete("") }},
				{"delete", func() { r.delete("") }},
			} {
				step.change()
				r.once(step.request, lostBack)
				require.Equal(t, schemas.Unavailable, schemas.ClassOf(r.task.Run(r.ctx)))
				if restart {
					r.restartWorker()
				}
				r.settle()
			}
			require.Equal(t, []string{"one", "two", "-", "-"}, r.history())
			require.Empty(t, r.site.uploads)
		}
	})
}

func TestOutageUsesUpNoAttemptsAndRefusalDoes(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		health := func() schemas.SiteStatus {
			overview, err := r.service.Overview(r.ctx)
			require.NoError(t, err)
			overview.Sites[0].Throughput, overview.Sites[0].RecoveryPoint = schemas.Throughput{}, nil // they depend on the clock
			return overview.Sites[0]
		}
		v := r.write(strings.Repeat("x", 1<<20))
		r.site.next = func(string) fault { return down }
		for range 3 * attempts {
			require.Equal(t, schemas.Unavailable, schemas.ClassOf(r.task.Run(r.ctx)))
		}
		require.Equal(t, schemas.Pending, r.replica(v).Status)
		require.Equal(t, schemas.HealthDown, health().Health)

		r.site.next = func(string) fault { return refuse }
		require.Equal(t, schemas.Refused, schemas.ClassOf(r.task.Run(r.ctx)))
		require.NoError(t, r.task.Run(r.ctx))
		page, err := r.service.Failures(r.ctx, schemas.Selection{}, "", 0)
		require.NoError(t, err)
		require.Len(t, page.Failures, 1)
		require.Equal(t, "AccessDenied: denied", page.Failures[0].Error)
		require.Equal(t, schemas.HealthRefusing, health().Health)

		r.site.next = nil
		r.replay()
		r.settle()
		one := schemas.Amount{Count: 1, Bytes: 1 << 20}
		require.Equal(t, schemas.SiteStatus{Site: siteName, Health: schemas.HealthUp, Completed: one, Outcomes: schemas.Outcomes{Completions: one, Failures: one}}, health())
	})
}

func TestCredentialsThatMayOnlyWriteStillDeliverARepeat(t *testing.T) {
	r := newSource(t).rig(t, true)
	v := r.write("bytes")
	r.restartWorker()
	r.once("look", refuse)
	r.settle()
	require.Equal(t, schemas.Completed, r.replica(v).Status)
}

func TestCredentialsThatMayOnlyWriteStillSendTagsToAnUnversionedSite(t *testing.T) {
	r := newSource(t).rig(t, false)
	v := r.write("bytes")
	r.settle()
	r.site.next = func(request string) fault { return map[string]fault{"look": refuse}[request] }
	r.tag(v, "edited")
	r.settle()
	require.Equal(t, "edited", r.site.versions[0].attributes.Tags[0].Value)
}

func TestManyRefusedVersionsOfOneKeyFailWithoutABackoffEach(t *testing.T) {
	r := newSource(t).rig(t, true)
	r.write("1")
	r.write("2")
	last := r.write("3")
	r.site.next = func(string) fault { return refuse }
	require.Error(t, r.task.Run(r.ctx))
	require.NoError(t, r.task.Run(r.ctx))
	require.Equal(t, schemas.Failed, r.replica(last).Status)
}

func TestWrongBytesUnderOurVersionIDAreNotTakenForTheReplica(t *testing.T) {
	r := newSource(t).rig(t, true)
	r.write("right")
	r.once("put", lostBack)
	require.Error(t, r.task.Run(r.ctx))
	r.site.versions[0].body = []byte("wrong")
	r.settle()
	require.Equal(t, []string{"wrong", "right"}, r.history())
}

func TestDamagedSourceFailsAndSendsNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		for _, offset := range []int64{0, 900_000} {
			v := r.write(strings.Repeat("x", 1<<20))
			require.NoError(t, filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, err error) error {
				if err != nil || entry.Name() != v.Content.Parts[0].Blob {
					return err
				}
				data := []byte(strings.Repeat("x", 1<<20))
				data[offset] = 'y'
				return os.WriteFile(path, data, 0o600)
			}))
			r.settle()
			require.Equal(t, schemas.Failed, r.replica(v).Status)
			require.Contains(t, r.replica(v).Error, "SourceDamaged")
			require.Empty(t, r.site.versions)
		}
		overview, err := r.service.Overview(r.ctx)
		require.NoError(t, err)
		require.NotEqual(t, schemas.HealthDown, overview.Sites[0].Health, "the site is not to blame")
	})
}

func TestUploadResumesByPartWithTheLatestTags(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		v := r.write("a", "b", "c")
		r.once("part 3", down)
		require.Error(t, r.task.Run(r.ctx))
		var arrived []int
		for _, upload := range r.site.uploads {
			for number := range upload.parts {
				arrived = append(arrived, number)
			}
		}
		overview, err := r.service.Overview(r.ctx)
		require.NoError(t, err)
		require.NotZero(t, overview.Sites[0].Transfers[0].Started)
		overview.Sites[0].Transfers[0].Started = time.Time{}
		require.Equal(t, []schemas.Transfer{{Bucket: bucket, Key: r.key, VersionID: string(v.ID), Size: 3, Sent: int64(len(arrived))}}, overview.Sites[0].Transfers)
		r.tag(v, "edited")
		r.restartWorker()
		r.site.requests = nil
		r.settle()

		sent := slices.DeleteFunc(r.site.requests, func(request string) bool { return !strings.HasPrefix(request, "part ") })
		require.Len(t, sent, 3-len(arrived))
		require.Equal(t, []string{"abc"}, r.history())
		require.Equal(t, "edited", r.site.versions[0].attributes.Tags[0].Value)
		require.Empty(t, r.site.uploads)
	})
}

func TestNoUploadIsLeftOpen(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.write("lost", " id")
		r.once("begin", lostBack)
		r.settle()
		require.Empty(t, r.site.uploads, "its id never reached us")

		v := r.write("re", "moved")
		r.once("part 1", down, func() { r.delete(v.ID) })
		r.settle()
		require.Empty(t, r.site.uploads, "its version was removed")

		v = r.write("re", "fused")
		r.site.next = func(request string) fault { return map[string]fault{"complete": refuse}[request] }
		r.settle()
		require.Equal(t, schemas.Failed, r.replica(v).Status)
		require.Empty(t, r.site.uploads, "it FAILED")
		require.Equal(t, []string{"lost id"}, r.history())
	})
}

func TestRequestThatLandsLateIsFoundByTheRecheck(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.write("old")
		r.once("put", late)
		r.settle()
		r.write("new")
		r.settle()
		r.site.landLate()
		require.Equal(t, []string{"old", "new", "old"}, r.history())

		r.ahead.Add(int64(time.Hour))
		r.settle()
		require.Equal(t, []string{"old", "new", "old", "new"}, r.history())
	})
}

func TestTagEditOfAVersionThatTheSiteLostSendsItAgain(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		old := r.write("old")
		r.write("new")
		r.settle()
		r.site.versions = r.site.versions[1:]
		r.tag(old, "edited")
		r.settle()
		require.Equal(t, []string{"new", "old", "new"}, r.history())
	})
}

func TestPausedOrFencedWorkerSendsNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.write("a", "b")
		require.NoError(t, r.service.SetPause(r.ctx, siteName, schemas.Pause{Paused: true}))
		require.Equal(t, schemas.Paused, schemas.ClassOf(r.task.Run(r.ctx)))
		require.NoError(t, r.service.SetPause(r.ctx, siteName, schemas.Pause{}))
		require.Empty(t, r.site.requests)

		r.once("begin", none, func() {
			_, err := r.service.Claim(r.ctx, siteName, 0)
			require.NoError(t, err)
		})
		require.Equal(t, schemas.Fenced, schemas.ClassOf(r.task.Run(r.ctx)))
		require.Equal(t, []string{"begin"}, r.site.requests)
		r.restartWorker()
		r.settle()
		require.Equal(t, []string{"ab"}, r.history())
		require.Empty(t, r.site.uploads)
	})
}

func TestSelectionOfWhatDoesNotExistIsRefused(t *testing.T) {
	r := newSource(t).rig(t, true)
	for selection, want := range map[schemas.Selection]string{
		{Site: "offsight"}:               `no site "offsight" (have: offsite)`,
		{Bucket: "fotos"}:                `no bucket "fotos"`,
		{Prefix: "a"}:                    "needs a bucket",
		{Bucket: bucket, VersionID: "1"}: "needs a whole key",
		{Bucket: bucket, Prefix: "k", Exact: true, VersionID: "1"}: "no such version",
	} {
		_, err := r.service.Retry(r.ctx, selection)
		require.ErrorContains(t, err, want)
	}
}

// homeDown is the routes of a gateway whose home for the bucket does not answer.
type homeDown struct{ tasks.Routes }

func (homeDown) Read(context.Context, schemas.Target, string, schemas.Span) (schemas.Body, error) {
	return schemas.Body{}, schemas.Errorf(schemas.SourceDown, schemas.CodeSourceDown, "no answer")
}

func TestKeyWhoseHomeIsDownMakesRoomAndStaysPending(t *testing.T) {
	r := newSource(t).rig(t, true)
	r.routes = homeDown{r.service}
	r.restartWorker()
	v := r.write("bytes")
	require.Equal(t, schemas.Early, schemas.ClassOf(r.task.Run(r.ctx)), "the site is not to blame")
	require.NoError(t, r.task.Run(r.ctx))
	require.Equal(t, schemas.Pending, r.replica(v).Status)
	require.Empty(t, r.site.requests)
}
