package replicas

import (
	"context"
	"io"
	"iter"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// faultyCatalog has three keys, a page each, and one body. Each request first meets fault.
type faultyCatalog struct {
	backend.Catalog
	fault func(ctx context.Context, request string) error
}

const body = "0123456789"

func down() error { return schemas.Errorf(schemas.Unavailable, "SlowDown", "later") }

func (c faultyCatalog) List(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.History, error] {
	return func(yield func([]backend.History, error) bool) {
		for _, key := range []string{"a", "b", "c"} {
			if key <= resume {
				continue
			}
			if !yield(nil, nil) {
				return
			}
			if err := c.fault(ctx, key); err != nil {
				yield(nil, err)
				return
			}
			if !yield([]backend.History{{Key: prefix + key, Resume: key}}, nil) {
				return
			}
		}
	}
}

// Open gives three bytes, and breaks.
func (c faultyCatalog) Open(ctx context.Context, _, _ string, span schemas.Span) (io.ReadCloser, error) {
	if span.Offset >= int64(len(body)) {
		return io.NopCloser(strings.NewReader("")), nil
	}
	part := body[span.Offset:min(span.Offset+3, int64(len(body)))]
	return io.NopCloser(io.MultiReader(strings.NewReader(part), iotest.ErrReader(down()))), c.fault(ctx, "open")
}

func list(t *testing.T, fault func(context.Context, string) error) (keys string, err error) {
	for history, err := range (Site{Catalog: faultyCatalog{fault: fault}}).Reader("photos").List(t.Context(), "", "") {
		if err != nil {
			return keys, err
		}
		keys += history.Key
		time.Sleep(time.Hour) // the caller's own time is not the site's
	}
	return keys, nil
}

func TestListingRidesOutShortOutagesWithoutRepeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tries := map[string]int{}
		keys, err := list(t, func(_ context.Context, key string) error {
			if tries[key]++; tries[key] < 10 {
				return down()
			}
			return nil
		})
		require.NoError(t, err)
		require.Equal(t, "abc", keys)
	})
}

func TestListingThatKeepsFailingEndsWithinThirtySeconds(t *testing.T) {
	for cause, fault := range map[string]func(context.Context) error{
		"SlowDown":        func(context.Context) error { return down() },
		"AccessDenied":    func(context.Context) error { return schemas.Errorf(schemas.Refused, "AccessDenied", "no") },
		"does not answer": func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() },
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			keys, err := list(t, func(ctx context.Context, key string) error {
				if key == "b" {
					return fault(ctx)
				}
				return nil
			})
			require.ErrorContains(t, err, cause)
			require.Equal(t, "a", keys)
			require.Less(t, time.Since(began)-time.Hour, 30*time.Second, "on the test's own clock")
		})
	}
}

func TestBrokenStreamGoesOnWhereItWasAndAShortOneIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var outage error
		reader := Site{Catalog: faultyCatalog{fault: func(context.Context, string) error { return outage }}}.Reader("photos")
		read, err := io.ReadAll(reader.Open(t.Context(), "k", "", int64(len(body))))
		require.NoError(t, err)
		require.Equal(t, body, string(read))
		_, err = io.ReadAll(reader.Open(t.Context(), "k", "", int64(len(body))+1))
		require.ErrorContains(t, err, CodeCutShort)
		outage = down()
		_, err = io.ReadAll(reader.Open(t.Context(), "k", "", 1))
		require.Equal(t, schemas.Unavailable, schemas.ClassOf(err))
	})
}

func TestMarksComeBackAndReplaceTheUsersOwn(t *testing.T) {
	forged := schemas.Attributes{Metadata: []schemas.Pair{{Name: "a", Value: "b"}, {Name: schemas.MetaReplicaParts, Value: "25"}}}
	marks := Marks{Version: "019b7ca3c1480000f3a1c09e5d7b2e46", ETag: "019b7ca3c1480000f3a1c09e5d7b2e46-4", Parts: []int64{8, 8, 8, 1}}
	require.Equal(t, marks, MarksOf(marks.On(forged), 25))
	require.Zero(t, MarksOf(Marks{}.On(forged), 25))
	require.Equal(t, forged.Metadata[:1], Unmarked(marks.On(forged)).Metadata)
	for _, text := range []string{"24", "1x25x1", "0x65535,25", "-1,26", ""} {
		require.Nil(t, parseParts(text, 25), text)
	}
}
