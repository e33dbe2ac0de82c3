package sim

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// call makes a client's or an operator's request once a gateway runs.
func call[T any](w *world, request func(context.Context, *gatewayProcess) (T, error)) (T, error) {
	w.awaitGateway()
	return serve(w.ctx, w, request)
}

func (w *world) do(request func(context.Context, *gatewayProcess) error) error {
	return only(call(w, func(ctx context.Context, g *gatewayProcess) (nothing, error) { return nothing{}, request(ctx, g) }))
}

// change makes a request that the model follows. If it is not acknowledged, it may have happened or not, and
// happened asks the next gateway which.
func (w *world) change(what string, request func(context.Context, *gatewayProcess) error, happened func(context.Context, *gatewayProcess) (bool, error), apply func()) {
	err := w.do(request)
	w.trace.add("%s: %s", what, outcome(err))
	for took := err == nil; ; {
		if took {
			w.locked(apply)
		}
		if err == nil {
			return
		}
		if took, err = exactly(call(w, happened)); took {
			w.trace.add("%s: it has happened all the same", what)
		} else if err != nil {
			time.Sleep(time.Millisecond)
		}
	}
}

func outcome(err error) string {
	if err != nil {
		return fmt.Sprintf("%q", err)
	}
	return "ok"
}

func (k *key) ref(id string) gateway.Ref {
	return gateway.Ref{Bucket: k.bucket, Key: k.name, VersionID: id}
}

// listed returns the key's versions, oldest first.
func (k *key) listed(ctx context.Context, g *gatewayProcess) (ids []string, err error) {
	page, err := g.objects.ListVersions(ctx, gateway.ListRequest{Bucket: k.bucket, Prefix: k.name, Limit: gateway.MaxListed})
	for _, v := range slices.Backward(page.Items) {
		ids = append(ids, v.PublicID())
	}
	return ids, err
}

// add writes a version.
func (w *world) add(what string, k *key, v *version, request func(context.Context, *gateway.Gateway) (gateway.Object, error)) {
	w.change(fmt.Sprintf("%s %s, with %d bytes and tags %v", what, k, v.content.size(), v.tags), func(ctx context.Context, g *gatewayProcess) error {
		object, err := request(ctx, g.objects)
		v.id = object.PublicID()
		return err
	}, func(ctx context.Context, g *gatewayProcess) (bool, error) {
		ids, err := k.listed(ctx, g)
		if len(ids) == 0 {
			return false, err
		}
		v.id = ids[len(ids)-1]
		return k.version(v.id) == nil, nil
	}, func() {
		w.trace.detail("%s has the version %s", k, short(v.id))
		w.model.write(k, v)
	})
}

func (w *world) drawKey() *key { return pick(w.random, w.busyKeys...) }

func (w *world) drawTags() []schemas.Pair { return w.model.newTags(w.random.IntN(2) == 0) }

// drawBody returns one that is empty, small, too large for the metadata, or more than one block.
func (w *world) drawBody() []byte {
	return w.bench.bodies.draw(w.random, pick(w.random, 0, 20, 20, 20, 20, 300, 300, 300, inlineLimit+1, inlineLimit+1, 260<<10))
}

func payload(data []byte) gateway.Payload {
	return gateway.Payload{Body: bytes.NewReader(data), Size: int64(len(data))}
}

// drawPut draws now what the result does later, so that several can run at once.
func (w *world) drawPut(k *key) (put func()) {
	v := &version{content: content{w.drawBody()}, tags: w.drawTags()}
	return func() {
		w.add("put", k, v, func(ctx context.Context, objects *gateway.Gateway) (gateway.Object, error) {
			return objects.Put(ctx, gateway.PutRequest{Bucket: k.bucket, Key: k.name, Payload: payload(v.content[0]), Attributes: schemas.Attributes{Tags: v.tags}})
		})
	}
}

func (w *world) put() { w.drawPut(w.drawKey())() }

// putAll writes every key at once, so that writes share commits.
func (w *world) putAll() {
	var clients sync.WaitGroup
	for _, k := range w.model.keys {
		clients.Go(w.drawPut(k))
	}
	clients.Wait()
}

// upload writes in parts. After an error, and sometimes without one, it leaves the upload to expire.
func (w *world) upload(parts content) {
	k, v := w.drawKey(), &version{content: parts, tags: w.drawTags()}
	ending := pick(w.random, "complete", "complete", "complete", "complete", "complete", "complete", "abort", "abandon")
	replaced := w.bench.bodies.draw(w.random, 20)
	var request gateway.CompleteRequest
	err := w.do(func(ctx context.Context, g *gatewayProcess) error {
		upload, err := g.objects.CreateUpload(ctx, gateway.UploadRequest{Bucket: k.bucket, Key: k.name, Attributes: schemas.Attributes{Tags: v.tags}})
		if err != nil {
			return err
		}
		request.UploadRef = gateway.UploadRef{Bucket: k.bucket, Key: k.name, UploadID: upload.ID}
		if _, err := g.objects.PutPart(ctx, request.UploadRef, len(parts), payload(replaced)); err != nil {
			return err
		}
		for i, data := range parts {
			part, err := g.objects.PutPart(ctx, request.UploadRef, i+1, payload(data))
			if err != nil {
				return err
			}
			request.Parts = append(request.Parts, gateway.ChosenPart{Number: i + 1, ETag: part.ETag})
		}
		if ending == "abort" {
			return g.objects.AbortUpload(ctx, request.UploadRef)
		}
		return nil
	})
	if w.trace.add("upload %d parts of %s, to %s it: %s", len(parts), k, ending, outcome(err)); err == nil && ending == "complete" {
		w.add("complete", k, v, func(ctx context.Context, objects *gateway.Gateway) (gateway.Object, error) {
			return objects.CompleteUpload(ctx, request)
		})
	}
}

// drawVersion prefers the newest. It draws as much whatever there is to pick from, so that the later operations
// of a seed do not depend on how the earlier ones ended.
func (w *world) drawVersion(among []*version) *version {
	if age := pick(w.random, 0, 0, 0, 1, 1, 2, 3); len(among) > 0 {
		return among[len(among)-1-age%len(among)]
	}
	return nil
}

func (w *world) copyObject() {
	from, to, tags := w.drawKey(), w.drawKey(), w.drawTags()
	source := w.drawVersion(from.objects())
	if source == nil {
		return
	}
	if len(source.content) > 1 && to.bucket != from.bucket {
		to = from // within a pool its parts are shared, and need no hashing
	}
	v := &version{content: source.content, tags: tags}
	w.add(fmt.Sprintf("copy %s of %s to", short(source.id), from), to, v, func(ctx context.Context, objects *gateway.Gateway) (gateway.Object, error) {
		copied, _, err := objects.Copy(ctx, gateway.CopyRequest{
			Source: gateway.CopySource{Ref: from.ref(source.id)}, Bucket: to.bucket, Key: to.name,
			Attributes: schemas.Attributes{Tags: tags}, ReplaceMetadata: true, ReplaceTags: true,
		})
		return copied, err
	})
}

func (w *world) deleteKey() {
	k := w.drawKey()
	w.add("delete", k, &version{marker: true}, func(ctx context.Context, objects *gateway.Gateway) (gateway.Object, error) {
		return objects.Delete(ctx, gateway.DeleteRequest{Ref: k.ref("")})
	})
}

func (w *world) deleteVersion() {
	k := w.drawKey()
	v := w.drawVersion(k.alive())
	if v == nil {
		return
	}
	w.change(fmt.Sprintf("delete %s of %s by id", short(v.id), k), func(ctx context.Context, g *gatewayProcess) error {
		_, err := g.objects.Delete(ctx, gateway.DeleteRequest{Ref: k.ref(v.id)})
		return err
	}, func(ctx context.Context, g *gatewayProcess) (bool, error) {
		ids, err := k.listed(ctx, g)
		return !slices.Contains(ids, v.id), err
	}, func() { w.model.remove(k, v) })
}

// editTags edits a version once or twice, since an edit that overtakes another is the hard case.
func (w *world) editTags() {
	k := w.drawKey()
	v := w.drawVersion(k.objects())
	for range 1 + w.random.IntN(2) {
		tags, gap := w.drawTags(), w.drawGap()/10
		if v == nil {
			continue
		}
		time.Sleep(gap)
		w.change(fmt.Sprintf("tag %s of %s with %v", short(v.id), k, tags), func(ctx context.Context, g *gatewayProcess) error {
			_, err := g.objects.SetTags(ctx, k.ref(v.id), tags)
			return err
		}, func(ctx context.Context, g *gatewayProcess) (bool, error) {
			object, err := g.objects.Head(ctx, k.ref(v.id))
			if s3error.CodeOf(err) == s3error.NoSuchVersion {
				err = nil // the audit tells
			}
			return slices.Equal(object.Attributes.Tags, tags), err
		}, func() { w.model.retag(k, v, tags) })
	}
}

// get reads a version. It may fail, but never give other bytes.
func (w *world) get(k *key, v *version) error {
	data, err := call(w, func(ctx context.Context, g *gatewayProcess) (got content, _ error) {
		object, err := g.objects.Head(ctx, k.ref(v.id))
		if err != nil {
			return nil, err
		}
		body, err := g.objects.Open(ctx, object, schemas.Span{Length: object.Size})
		if err != nil {
			return nil, err
		}
		defer body.Close()
		for _, part := range object.Content.Parts {
			data, err := w.bench.bodies.receive(io.LimitReader(body, part.Size), part.Size)
			if err != nil {
				return nil, err
			}
			got = append(got, data)
		}
		return got, nil
	})
	if err == nil && !data.equals(v.content) {
		w.locked(func() { w.breaks(durable, "a read of %s of %s gave other bytes", short(v.id), k) })
	}
	return err
}

func (w *world) read() {
	k := w.drawKey()
	if v := w.drawVersion(k.objects()); v != nil {
		w.trace.add("get %s of %s: %s", short(v.id), k, outcome(w.get(k, v)))
	}
}

// setRules gives each site a rule or none. Most match everything.
func (w *world) setRules(bucket string) {
	rules, document := map[string]rule{}, ""
	for i, s := range w.sites {
		all := rule{markers: true}
		if r := pick(w.random, &all, &all, &all, &all, &rule{}, &rule{prefix: "a/", markers: true}, &rule{hotOnly: true}, nil); r != nil {
			rules[s.name], document = *r, document+r.xml(s.name, i)
		}
	}
	w.change(fmt.Sprintf("set the rules of %s to %+v", bucket, rules), func(ctx context.Context, g *gatewayProcess) error {
		if len(rules) == 0 {
			return g.objects.DeleteReplication(ctx, bucket)
		}
		return g.objects.SetReplication(ctx, bucket, []byte("<ReplicationConfiguration><Role>r</Role>"+document+"</ReplicationConfiguration>"))
	}, func(ctx context.Context, g *gatewayProcess) (bool, error) {
		stored, err := g.objects.Bucket(ctx, bucket)
		now := map[string]rule{}
		for _, site := range stored.Replication.Sites() {
			r := stored.Replication.Enabled(site)[0]
			now[site] = rule{prefix: r.Prefix, hotOnly: len(r.Tags) > 0, markers: r.DeleteMarkers}
		}
		return maps.Equal(now, rules), err
	}, func() { w.model.rules[bucket] = rules })
}
