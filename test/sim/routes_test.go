package sim

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/schemas"
)

// routes is a processor's way to the gateway. It stands for the backbeat routes' HTTP.
type routes struct {
	*process

	handMu sync.Mutex
	// inHand has the version that each key's task is working on.
	inHand map[schemas.Target]string
}

// inHandKey carries that version to the site, which could not otherwise tell whose delete marker or tags it gets.
type inHandKey struct{}

// effect is what a call does. One that writes is a durable step of the processor's, at which it may crash.
type effect int

const (
	reads effect = iota
	writes
	// lingers is a write without a body, which a gateway that was frozen may serve after its caller gave up.
	lingers
)

// lingeredKey marks the context of such a call.
type lingeredKey struct{}

func route[T any](ctx context.Context, r *routes, name string, kind effect, call func(context.Context, *delivery.Service) (T, error)) (none T, err error) {
	w := r.world
	r.awaitThaw()
	if !sleep(ctx, w.dice.between(name, 100*time.Microsecond, 5*time.Millisecond)) || r.dead() || kind != reads && !r.step(name) || w.strikes(routeLost, name) {
		return none, unavailable("the gateway was not reached")
	}
	served := func(ctx context.Context) (T, error) {
		return serve(ctx, w, func(ctx context.Context, g *gatewayProcess) (T, error) { return call(ctx, g.delivery) })
	}
	if kind == lingers && w.strikes(routeLate, name) {
		late := context.WithValue(context.WithoutCancel(ctx), lingeredKey{}, true)
		w.later(w.dice.between(name, 0, longestLinger), func() { _, _ = served(late) }) // nobody hears the answer
		return none, unavailable("the gateway has not answered in time")
	}
	if r.dead() {
		ctx = context.WithoutCancel(ctx) // the call has left
	}
	result, err := served(ctx)
	r.awaitThaw()
	if r.dead() || w.strikes(routeUnheard, name) {
		return result, unavailable("the gateway's answer was lost")
	}
	return result, err
}

// exactly drops a result that comes with an error.
func exactly[T any](result T, err error) (none T, _ error) {
	if err != nil {
		return none, err
	}
	return result, nil
}

// opened is exactly for a body, which ends with the connection.
func opened(body schemas.Body, err error) (schemas.Body, error) {
	if err != nil && body.ReadCloser != nil {
		_ = body.Close()
	}
	return exactly(body, err)
}

// sent keeps the gateway from closing the processor's own body.
func sent(body schemas.Body) schemas.Body {
	body.ReadCloser = io.NopCloser(body.ReadCloser)
	return body
}

func on(verb string, t schemas.Target) string {
	return verb + " " + t.Site + " " + t.Bucket + "/" + t.Key
}

func (r *routes) Sites(ctx context.Context) ([]string, error) {
	return exactly(route(ctx, r, "Sites", reads, func(ctx context.Context, s *delivery.Service) ([]string, error) { return s.Sites(ctx) }))
}

func (r *routes) Claim(ctx context.Context, site string, partition int) (schemas.Claim, error) {
	return exactly(route(ctx, r, "Claim "+site, lingers, func(ctx context.Context, s *delivery.Service) (schemas.Claim, error) {
		return s.Claim(ctx, site, partition)
	}))
}

func (r *routes) Owed(ctx context.Context, t schemas.Target) (schemas.Work, error) {
	work, err := exactly(route(ctx, r, on("Owed", t), reads, func(ctx context.Context, s *delivery.Service) (schemas.Work, error) { return s.Owed(ctx, t) }))
	// The routes offer this over HTTP, and not in process.
	work.Direct = work.Step == schemas.StepData && work.Size <= inlineLimit && len(work.PartSizes) <= 1 && r.world.dice.roll(on("Direct", t)) < 0.5
	r.handMu.Lock()
	defer r.handMu.Unlock()
	t.StorageType = ""
	r.inHand[t] = work.VersionID
	return work, err
}

func (r *routes) WriteBack(ctx context.Context, t schemas.Target, result schemas.Result) (schemas.Receipt, error) {
	return exactly(route(ctx, r, on("WriteBack", t), lingers, func(ctx context.Context, s *delivery.Service) (schemas.Receipt, error) {
		receipt, err := s.WriteBack(ctx, t, result)
		r.world.trace.detail("%s: %s %s is %s, uncertain %t, stale %t, error %v", r.name, on("WriteBack", t), short(result.VersionID), result.Outcome, result.Uncertain, receipt.Stale, err)
		r.world.locked(func() {
			k := r.world.site(t.Site).key(t.Bucket + "/" + t.Key)
			k.unchecked = k.unchecked || err == nil && result.Outcome == schemas.OutcomeChecked && k.denied && k.strayed
		})
		return receipt, err
	}))
}

func (r *routes) Read(ctx context.Context, t schemas.Target, id string, span schemas.Span) (schemas.Body, error) {
	return opened(route(ctx, r, on("Read", t), reads, func(ctx context.Context, s *delivery.Service) (schemas.Body, error) { return s.Read(ctx, t, id, span) }))
}

func (r *routes) Look(ctx context.Context, t schemas.Target) (schemas.Holding, error) {
	return exactly(route(ctx, r, on("Look", t), reads, func(ctx context.Context, s *delivery.Service) (schemas.Holding, error) { return s.Look(ctx, t) }))
}

func (r *routes) Put(ctx context.Context, t schemas.Target, id string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	return exactly(route(ctx, r, on("Put", t), writes, func(ctx context.Context, s *delivery.Service) (string, error) {
		return s.Put(ctx, t, id, attributes, sent(body))
	}))
}

func (r *routes) Deliver(ctx context.Context, t schemas.Target, work schemas.Work) (schemas.Delivery, error) {
	return exactly(route(ctx, r, on("Deliver", t), lingers, func(ctx context.Context, s *delivery.Service) (schemas.Delivery, error) {
		return s.Deliver(ctx, t, work)
	}))
}

func (r *routes) withInHand(ctx context.Context, t schemas.Target) context.Context {
	r.handMu.Lock()
	defer r.handMu.Unlock()
	t.StorageType = ""
	return context.WithValue(ctx, inHandKey{}, r.inHand[t])
}

func (r *routes) Delete(ctx context.Context, t schemas.Target) (string, error) {
	ctx = r.withInHand(ctx, t)
	return exactly(route(ctx, r, on("Delete", t), lingers, func(ctx context.Context, s *delivery.Service) (string, error) { return s.Delete(ctx, t) }))
}

// do is route for a call without a result.
func (r *routes) do(ctx context.Context, name string, kind effect, call func(context.Context, *delivery.Service) error) error {
	return only(route(ctx, r, name, kind, func(ctx context.Context, s *delivery.Service) (nothing, error) { return nothing{}, call(ctx, s) }))
}

func (r *routes) SetTags(ctx context.Context, t schemas.Target, id string, tags []schemas.Pair) error {
	return r.do(r.withInHand(ctx, t), on("SetTags", t), lingers, func(ctx context.Context, s *delivery.Service) error { return s.SetTags(ctx, t, id, tags) })
}

func (r *routes) BeginUpload(ctx context.Context, t schemas.Target, id string, attributes schemas.Attributes) (schemas.Upload, error) {
	return exactly(route(ctx, r, on("BeginUpload", t), writes, func(ctx context.Context, s *delivery.Service) (schemas.Upload, error) {
		return s.BeginUpload(ctx, t, id, attributes)
	}))
}

func (r *routes) PutPart(ctx context.Context, t schemas.Target, upload string, number int, body schemas.Body) (schemas.SentPart, error) {
	return exactly(route(ctx, r, on(partName("PutPart", number), t), writes, func(ctx context.Context, s *delivery.Service) (schemas.SentPart, error) {
		return s.PutPart(ctx, t, upload, number, sent(body))
	}))
}

func (r *routes) CompleteUpload(ctx context.Context, t schemas.Target, id, upload string, attributes schemas.Attributes, parts []schemas.SentPart) (string, error) {
	return exactly(route(ctx, r, on("CompleteUpload", t), writes, func(ctx context.Context, s *delivery.Service) (string, error) {
		return s.CompleteUpload(ctx, t, id, upload, attributes, parts)
	}))
}

func (r *routes) AbortUpload(ctx context.Context, t schemas.Target) error {
	return r.do(ctx, on("AbortUpload", t), writes, func(ctx context.Context, s *delivery.Service) error { return s.AbortUpload(ctx, t) })
}

func (r *routes) Push(ctx context.Context, t schemas.Target, id string, repeat bool) (schemas.Push, error) {
	return exactly(route(ctx, r, on("Push", t), writes, func(ctx context.Context, s *delivery.Service) (schemas.Push, error) {
		return s.Push(ctx, t, id, repeat)
	}))
}

func (r *routes) Locations(ctx context.Context) ([]string, error) {
	return exactly(route(ctx, r, "Locations", reads, func(ctx context.Context, s *delivery.Service) ([]string, error) { return s.Locations(ctx) }))
}

func (r *routes) OwedMove(ctx context.Context, t schemas.BlobTarget) (schemas.Move, error) {
	return exactly(route(ctx, r, "OwedMove "+t.Location, reads, func(ctx context.Context, s *delivery.Service) (schemas.Move, error) { return s.OwedMove(ctx, t) }))
}

func (r *routes) ReadBlob(ctx context.Context, t schemas.BlobTarget) (body schemas.Body, source string, err error) {
	body, err = opened(route(ctx, r, "ReadBlob "+t.Location, reads, func(ctx context.Context, s *delivery.Service) (body schemas.Body, err error) {
		body, source, err = s.ReadBlob(ctx, t)
		return body, err
	}))
	return body, source, err
}

func (r *routes) PutCopy(ctx context.Context, t schemas.BlobTarget, source string, body schemas.Body) error {
	return r.do(ctx, "PutCopy "+t.Location, writes, func(ctx context.Context, s *delivery.Service) error { return s.PutCopy(ctx, t, source, sent(body)) })
}

func (r *routes) PullCopy(ctx context.Context, t schemas.BlobTarget) (bool, error) {
	return exactly(route(ctx, r, "PullCopy "+t.Location, writes, func(ctx context.Context, s *delivery.Service) (bool, error) { return s.PullCopy(ctx, t) }))
}

func (r *routes) RemoveCopy(ctx context.Context, t schemas.BlobTarget) error {
	return r.do(ctx, "RemoveCopy "+t.Location, lingers, func(ctx context.Context, s *delivery.Service) error { return s.RemoveCopy(ctx, t) })
}

func (r *routes) GiveUp(ctx context.Context, t schemas.BlobTarget, cause string) error {
	return r.do(ctx, "GiveUp "+t.Location, lingers, func(ctx context.Context, s *delivery.Service) error { return s.GiveUp(ctx, t, cause) })
}
