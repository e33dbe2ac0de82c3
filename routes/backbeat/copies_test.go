package backbeat

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/populator"
	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

func bodyOf(stream io.Reader, data []byte) schemas.Body {
	sum := md5.Sum(data)
	return schemas.Body{ReadCloser: io.NopCloser(stream), Size: int64(len(data)), MD5: sum[:]}
}

func TestOwedCopyReachesTheDiskAndARepeatChangesNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		for _, size := range []int{0, 1000, large} {
			target, data := p.write(size)
			p.requireStillOwed(target)
			require.NoError(t, p.run(target))
			p.requireCopy(target, data)

			before := p.blob(target)
			require.NoError(t, p.run(target))
			late := p.routes.PutCopy(t.Context(), target, "first", bodyOf(bytes.NewReader(data), data))
			require.Equal(t, schemas.Gone, schemas.ClassOf(late))
			require.Equal(t, before, p.blob(target))
			p.requireCopy(target, data)
		}
	})
}

func TestRebalanceNamesItsSourceAndCleanupRemovesOnlyASurplusCopy(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		target, data := p.write(smallLimit / 2)
		require.NoError(t, p.run(target))
		outcome := p.order(target, metadata.ReasonShifted)
		require.NoError(t, p.run(target))
		require.Equal(t, metadata.MoveFailed, outcome().Outcome)
		p.requireCopy(target, data)

		outcome = p.order(on("small", target), metadata.ReasonRebalance)
		require.NoError(t, p.run(on("small", target)))
		require.Contains(t, []string{"first", "second"}, outcome().Detail)

		path := p.path(target)
		outcome = p.order(target, metadata.ReasonShifted)
		require.NoError(t, p.run(target))
		require.Equal(t, metadata.MoveDone, outcome().Outcome)
		require.NoFileExists(t, path)
		p.requireCopy(on("first", target), data)
		p.requireCopy(on("small", target), data)
	})
}

func TestBodyThatBreaksOffOrIsAlteredLeavesNoCopy(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		target, data := p.write(large)
		cause := schemas.Errorf(schemas.SourceDown, schemas.CodeSourceDown, "the disk has gone")
		broken := io.MultiReader(bytes.NewReader(data[:large/2]), iotest.ErrReader(cause))
		require.ErrorIs(t, p.routes.PutCopy(t.Context(), target, "first", bodyOf(broken, data)), cause)
		p.requireStillOwed(target)

		require.Error(t, p.routes.PutCopy(t.Context(), target, "first", bodyOf(bytes.NewReader(data[:large-1]), data)))
		p.requireStillOwed(target)

		altered := slices.Clone(data)
		altered[large/2] ^= 1
		for _, declared := range [][]byte{data, altered} {
			err := p.routes.PutCopy(t.Context(), target, "first", bodyOf(bytes.NewReader(altered), declared))
			require.ErrorContains(t, err, "BadDigest")
			p.requireStillOwed(target)
		}

		require.NoError(t, p.run(target))
		p.requireCopy(target, data)
	})
}

// tampering hands each write of a response to a fault.
type tampering struct {
	http.ResponseWriter
	fault func([]byte)
}

func (w tampering) Write(p []byte) (int, error) {
	p = slices.Clone(p)
	w.fault(p)
	return w.ResponseWriter.Write(p)
}

func TestReadThatIsCutOrAlteredOnTheWireLeavesTheMoveOwed(t *testing.T) {
	p := newPool(t)
	target, _ := p.write(large)
	for name, fault := range map[string]func([]byte){
		"cut":     func([]byte) { panic(http.ErrAbortHandler) },
		"altered": func(chunk []byte) { chunk[0] ^= 1 },
	} {
		gateway := p.handler()
		p.routes = clientOf(t, listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if sent := 0; r.URL.Path == Prefix+resourceBlob+"/"+target.Blob {
				w = tampering{w, func(chunk []byte) {
					if sent += len(chunk); sent > large/2 {
						fault(chunk)
					}
				}}
			}
			gateway.ServeHTTP(w, r)
		})))
		require.Equal(t, schemas.Unavailable, schemas.ClassOf(p.run(target)), name)
		p.requireStillOwed(target)
	}
}

func TestDamageThatShowsInMidStreamGivesTheMoveUp(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		target, data := p.write(large)
		data[large-1] ^= 1
		require.NoError(t, os.WriteFile(p.path(on("first", target)), data, 0o600))
		err := p.run(target)
		require.ErrorIs(t, err, tasks.ErrGivenUp)
		require.ErrorContains(t, err, schemas.CodeSourceDamaged)
		require.NotContains(t, p.blob(target).On(), "second")
		require.False(t, p.owed(target))
	})
}

func TestFullLocationEndsTheMoveWithTheCause(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		target, _ := p.write(large)
		outcome := p.order(on("small", target), metadata.ReasonRebalance)
		require.ErrorIs(t, p.run(on("small", target)), tasks.ErrGivenUp)
		move := outcome()
		require.Equal(t, metadata.MoveFailed, move.Outcome)
		require.Contains(t, move.Detail, "LocationFull")
		p.requireStillOwed(target)
	})
}

func TestOutageOfTheSourceOrTheLocationLeavesTheMoveOwed(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		target, data := p.write(large)
		for location, class := range map[string]schemas.Class{"first": schemas.Early, "second": schemas.Unavailable} {
			dir := p.dirs[location]
			require.NoError(t, os.Rename(dir, dir+".away"))
			require.Equal(t, class, schemas.ClassOf(p.run(target)), location)
			p.requireStillOwed(target)
			require.NoError(t, os.Rename(dir+".away", dir))
		}
		require.NoError(t, p.run(target))
		p.requireCopy(target, data)
	})
}

func TestEntryThatNamesNoBlobIsDropped(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		err := p.run(schemas.BlobTarget{Location: "second", Blob: "../a b?\n"})
		require.ErrorIs(t, err, tasks.ErrGivenUp)
		require.ErrorContains(t, err, `"../a b?\n" is not the name of a blob`)
		require.NoError(t, p.run(schemas.BlobTarget{Location: "second", Blob: p.store.NewBlobName()}))
	})
}

// elsewhere is a gateway whose config has another location.
type elsewhere struct{ tasks.CopyRoutes }

func (elsewhere) Locations(context.Context) ([]string, error) { return []string{"other"}, nil }

func (elsewhere) OwedMove(context.Context, schemas.BlobTarget) (schemas.Move, error) {
	return schemas.Move{}, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no such location")
}

func TestMovesGoRoundGatewaysThatAreDownOrLackTheLocation(t *testing.T) {
	p := newPool(t)
	down := httptest.NewServer(nil)
	down.Close()
	h, lacking := serve(t, nil)
	h.Copies = elsewhere{}
	target, _ := p.write(large)
	p.routes = clientOf(t, lacking)
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(p.run(target)))
	p.requireStillOwed(target)

	p.routes = clientOf(t, down.URL, lacking, listen(t, p.handler()))
	locations, err := p.routes.Locations(t.Context())
	require.NoError(t, err)
	require.Equal(t, []string{"first", "other", "second", "small"}, locations)
	for size := range 3 {
		target, data := p.write(size + 1)
		require.NoError(t, p.run(target))
		p.requireCopy(target, data)
	}
}

// losing acknowledges the first message of each value and drops it, so that only a repeat arrives.
type losing struct {
	*queue.Client
	seen sync.Map
}

func (q *losing) Publish(ctx context.Context, messages []queue.Message) []error {
	outcomes := make([]error, len(messages))
	for i, message := range messages {
		if _, repeat := q.seen.LoadOrStore(string(message.Value), true); repeat {
			outcomes[i] = errors.Join(q.Client.Publish(ctx, messages[i:i+1])...)
		}
	}
	return outcomes
}

func TestMoveWhoseEntryIsLostIsSweptAndRun(t *testing.T) {
	bothWays(t, func(t *testing.T, p *pool) {
		kafka, err := broker.Start(t.TempDir(), "127.0.0.1:0", zerolog.Nop())
		require.NoError(t, err)
		defer func() { require.NoError(t, kafka.Close()) }()
		client := queue.New(queue.Options{Brokers: []string{kafka.Addr()}, Partitions: 2, Log: zerolog.Nop()})
		defer client.Close()
		require.NoError(t, client.EnsureTopics(t.Context()))
		ctx, cancel := context.WithCancel(t.Context())
		var roles sync.WaitGroup
		defer roles.Wait()
		defer cancel()
		roles.Go(func() {
			populator.New(populator.Options{Metadata: p.store, Queue: &losing{Client: client}, SweepInterval: 20 * time.Millisecond}).Run(ctx)
		})
		roles.Go(func() {
			_ = processor.New(processor.Options{Queue: processor.Kafka(client), Sites: p.service.Sites, Copies: p.routes}).Run(ctx) // only bad options fail
		})

		for _, size := range []int{1000, 2000} {
			target, data := p.write(size)
			require.Eventually(t, func() bool { return !p.owed(target) }, time.Minute, 5*time.Millisecond)
			p.requireCopy(target, data)
		}
	})
}
