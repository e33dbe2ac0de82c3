package tasks

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// The task is tested with the real service in routes/backbeat. These are its decisions on each fault.

// faultyRoutes notes its calls, and fails those that it has a fault for.
type faultyRoutes struct {
	CopyRoutes
	owed   schemas.Kind
	faults map[string]error
	calls  []string
	cause  string
}

func (f *faultyRoutes) call(name string) error {
	f.calls = append(f.calls, name)
	return f.faults[name]
}

func (f *faultyRoutes) OwedMove(context.Context, schemas.BlobTarget) (schemas.Move, error) {
	return schemas.Move{Kind: f.owed}, f.call("ask")
}

func (f *faultyRoutes) ReadBlob(context.Context, schemas.BlobTarget) (schemas.Body, string, error) {
	return schemas.Body{ReadCloser: f}, "source", f.call("read")
}

func (f *faultyRoutes) Read([]byte) (int, error) { return 0, io.EOF }

func (f *faultyRoutes) Close() error { return f.call("close") }

func (f *faultyRoutes) PutCopy(context.Context, schemas.BlobTarget, string, schemas.Body) error {
	return f.call("put")
}

func (f *faultyRoutes) RemoveCopy(context.Context, schemas.BlobTarget) error { return f.call("remove") }

func (f *faultyRoutes) GiveUp(_ context.Context, _ schemas.BlobTarget, cause string) error {
	f.cause = cause
	return f.call("giveUp")
}

func fault(class schemas.Class) error { return schemas.Errorf(class, "Code", "the cause") }

func TestMoveDoesWhatIsOwedAndEndsByTheClassOfItsFault(t *testing.T) {
	gone, refused, outage := fault(schemas.Gone), fault(schemas.Refused), errors.New("connection reset")
	for name, c := range map[string]struct {
		owed   schemas.Kind
		faults map[string]error
		calls  string
		want   error
	}{
		"nothing":                  {"", nil, "ask", nil},
		"replicate":                {schemas.KindReplicate, nil, "ask read put close", nil},
		"rebalance":                {schemas.KindRebalance, nil, "ask read put close", nil},
		"cleanup":                  {schemas.KindCleanup, nil, "ask remove", nil},
		"gone before the read":     {schemas.KindReplicate, map[string]error{"read": gone}, "ask read", nil},
		"gone before the write":    {schemas.KindReplicate, map[string]error{"put": gone}, "ask read put close", nil},
		"source damaged":           {schemas.KindReplicate, map[string]error{"read": refused}, "ask read giveUp", ErrGivenUp},
		"location full":            {schemas.KindRebalance, map[string]error{"put": refused}, "ask read put close giveUp", ErrGivenUp},
		"entry names nothing":      {"", map[string]error{"ask": refused, "giveUp": refused}, "ask giveUp", ErrGivenUp},
		"location down":            {schemas.KindReplicate, map[string]error{"ask": outage}, "ask", outage},
		"outage during the write":  {schemas.KindReplicate, map[string]error{"put": outage}, "ask read put close", outage},
		"outage during a removal":  {schemas.KindCleanup, map[string]error{"remove": outage}, "ask remove", outage},
		"outage during the giveUp": {schemas.KindReplicate, map[string]error{"read": refused, "giveUp": outage}, "ask read giveUp", outage},
	} {
		t.Run(name, func(t *testing.T) {
			routes := &faultyRoutes{owed: c.owed, faults: c.faults}
			require.ErrorIs(t, NewMove(routes, schemas.BlobTarget{}).Run(t.Context()), c.want)
			require.Equal(t, c.calls, strings.Join(routes.calls, " "))
			if strings.HasSuffix(c.calls, "giveUp") {
				require.Equal(t, "Code: the cause", routes.cause)
			}
		})
	}
}

func TestMoveWhoseSourceIsDownIsTriedOnceMoreAndStaysOwed(t *testing.T) {
	for _, call := range []string{"read", "put"} {
		routes := &faultyRoutes{owed: schemas.KindReplicate, faults: map[string]error{call: fault(schemas.SourceDown)}}
		move := NewMove(routes, schemas.BlobTarget{})
		require.Equal(t, schemas.Early, schemas.ClassOf(move.Run(t.Context())), "it must not count against the location")
		require.NoError(t, move.Run(t.Context()))
		require.NotContains(t, routes.calls, "giveUp")
	}
}

func TestMoveOfAnUnknownKindWaitsForAnUpgrade(t *testing.T) {
	routes := &faultyRoutes{owed: "new"}
	err := NewMove(routes, schemas.BlobTarget{}).Run(t.Context())
	require.ErrorContains(t, err, "upgrade")
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(err))
	require.Equal(t, []string{"ask"}, routes.calls)
}
