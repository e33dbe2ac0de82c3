package backbeat

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/capacity"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

// refusedBodyTime is how long a request without the service key has to send its body.
const refusedBodyTime = time.Second

// Options configures the handler.
type Options struct {
	Routes   tasks.Routes
	Copies   tasks.CopyRoutes
	Peers    schemas.PeerRoutes
	Quorum   schemas.QuorumRoutes
	Verifier *auth.Verifier
	// StallTimeout cuts off a caller that makes no progress with a body, in either direction. Zero never does.
	StallTimeout time.Duration
	// Slots may be nil.
	Slots *capacity.Slots
	Log   zerolog.Logger
}

type handler struct {
	Options
	routes map[route]func(*call) error
}

// NewHandler returns the handler of every path under Prefix.
func NewHandler(options Options) http.Handler {
	h := &handler{Options: options, routes: map[route]func(*call) error{
		{http.MethodGet, resourceSites, ""}:                    (*call).sites,
		{http.MethodPost, resourceClaim, ""}:                   (*call).claim,
		{http.MethodGet, resourceMetadata, ""}:                 (*call).owed,
		{http.MethodPut, resourceMetadata, ""}:                 (*call).writeBack,
		{http.MethodGet, resourceData, ""}:                     (*call).read,
		{http.MethodPut, resourceData, ""}:                     (*call).put,
		{http.MethodGet, resourceSiteLook, ""}:                 (*call).look,
		{http.MethodPut, resourceSiteData, operationPut}:       (*call).put,
		{http.MethodDelete, resourceSiteData, operationDelete}: (*call).delete,
		{http.MethodPost, resourceSiteData, operationTags}:     (*call).setTags,
		{http.MethodPost, resourceSiteData, operationBegin}:    (*call).beginUpload,
		{http.MethodPut, resourceSiteData, operationPart}:      (*call).putPart,
		{http.MethodPost, resourceSiteData, operationComplete}: (*call).completeUpload,
		{http.MethodDelete, resourceSiteData, operationAbort}:  (*call).abortUpload,
		{http.MethodPost, resourceSiteData, operationDeliver}:  (*call).deliver,
		{http.MethodPost, resourceSiteData, operationPush}:     (*call).push,

		{http.MethodGet, resourceLocations, ""}:          (*call).locations,
		{http.MethodGet, resourceMove, ""}:               (*call).owedMove,
		{http.MethodPost, resourceMove, operationGiveUp}: (*call).giveUp,
		{http.MethodGet, resourceBlob, ""}:               (*call).readBlob,
		{http.MethodPut, resourceCopy, ""}:               (*call).putCopy,
		{http.MethodPost, resourceCopy, operationPull}:   (*call).pullCopy,
		{http.MethodDelete, resourceCopy, ""}:            (*call).removeCopy,
	}}
	maps.Copy(h.routes, peerRoutes())
	maps.Copy(h.routes, quorumRoutes())
	return h
}

// call is one request whose signature is good.
type call struct {
	ctx    context.Context
	routes tasks.Routes
	copies tasks.CopyRoutes
	peers  schemas.PeerRoutes
	quorum schemas.QuorumRoutes
	w      http.ResponseWriter
	header http.Header
	query  url.Values
	body   *requestBody
	size   int64
	slot   capacity.Slot
	// The resource says which of these is set.
	target schemas.Target
	blob   schemas.BlobTarget
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if h.StallTimeout > 0 {
		w, r = watched(w, r, h.StallTimeout)
	}
	verified, err := h.Verifier.Verify(r)
	if err == nil && verified.Key.Role != auth.Service {
		err = s3error.New(s3error.AccessDenied, "The backbeat routes need the service key.")
	}
	if refusal, ok := errors.AsType[*s3error.Error](err); ok {
		// net/http reads what is left of a short body, and a stranger could keep it waiting for ever.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(refusedBodyTime))
		// A wrong key is the processor's fault, and must not make any replica FAILED.
		w.Header().Set(headerGatewayFault, "true")
		writeJSON(w, refusal.Code.Status(), schemas.Errorf(schemas.Unavailable, string(refusal.Code), "%s", refusal.Message))
		return
	}
	if err != nil {
		h.fail(w, r, err)
		return
	}
	resource, object, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, Prefix), "/")
	serve := h.routes[route{r.Method, resource, verified.Query.Get("operation")}]
	if serve == nil {
		writeJSON(w, http.StatusNotImplemented, schemas.Errorf(schemas.Unavailable, "NotImplemented", "there is no such backbeat route"))
		return
	}
	c := &call{
		ctx: r.Context(), routes: h.Routes, copies: h.Copies, peers: h.Peers, quorum: h.Quorum, w: w, header: r.Header, query: verified.Query,
		body: &requestBody{reader: verified.Body}, size: verified.Size,
	}
	// The lists are how a processor tells a busy gateway from one that has frozen.
	if resource != resourceSites && resource != resourceLocations {
		if c.slot, err = h.Slots.Take(c.ctx); err != nil {
			h.fail(w, r, c.slowDown(err))
			return
		}
		defer c.slot.Release()
	}
	if ofBlob(resource) {
		c.blob, err = readBlobTarget(r.Header, object)
	} else {
		c.target, err = readTarget(r.Header, resource, object)
	}
	if err == nil {
		err = serve(c)
	}
	if err != nil {
		c.body.finish()
		h.fail(w, r, err)
	}
}

func readTarget(header http.Header, resource, object string) (target schemas.Target, err error) {
	target.Site = header.Get(headerSite)
	target.StorageType = cmp.Or(header.Get(headerStorageType), header.Get(headerStorageTypeAlias))
	target.Bucket, target.Key, _ = strings.Cut(object, "/")
	if ofObject(resource) && (target.Bucket == "" || target.Key == "") {
		return target, badRequest("the path needs a bucket and a key")
	}
	partition, partitionErr := strconv.ParseUint(cmp.Or(header.Get(headerPartition), "0"), 10, 31)
	epoch, epochErr := strconv.ParseUint(cmp.Or(header.Get(headerEpoch), "0"), 10, 63)
	if partitionErr != nil || epochErr != nil {
		return target, badRequest("%s and %s must be whole numbers", headerPartition, headerEpoch)
	}
	target.Claim = schemas.Claim{Partition: int(partition), Epoch: int64(epoch)}
	return target, nil
}

func readBlobTarget(header http.Header, blob string) (schemas.BlobTarget, error) {
	target := schemas.BlobTarget{Location: header.Get(headerLocation), Blob: blob}
	if target.Location == "" || target.Blob == "" {
		return target, badRequest("the request needs a blob in its path, and %s", headerLocation)
	}
	return target, nil
}

func (h *handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	failure, classed := errors.AsType[*schemas.Error](err)
	if !classed {
		// A processor lists the sites every few seconds, and /readyz already says why that fails.
		if r.Context().Err() == nil && r.URL.Path != Prefix+resourceSites {
			h.Log.Error().Err(err).Str("method", r.Method).Str("path", r.URL.Path).Msg("a backbeat route failed")
		}
		w.Header().Set(headerGatewayFault, "true")
		failure = asError(err)
	}
	writeJSON(w, statusOf(failure.Class), failure)
}

func asError(err error) *schemas.Error {
	if failure, ok := errors.AsType[*schemas.Error](err); ok {
		return failure
	}
	return schemas.Errorf(schemas.Unavailable, "InternalError", "%v", err)
}

func statusOf(class schemas.Class) int {
	switch class {
	case schemas.Refused:
		return http.StatusBadRequest
	case schemas.Gone, schemas.Missing:
		return http.StatusNotFound
	case schemas.Fenced:
		return http.StatusConflict
	case schemas.Early:
		return http.StatusTooEarly
	case schemas.Paused:
		return http.StatusLocked
	default:
		return http.StatusServiceUnavailable
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the caller has gone, and will ask again
}

// requestBody remembers whether the caller has been asked to send it.
type requestBody struct {
	reader io.Reader
	begun  bool
}

func (b *requestBody) Read(p []byte) (int, error) {
	b.begun = true
	return b.reader.Read(p)
}

func (b *requestBody) Close() error { return nil }

// finish reads what is left of a body that is on its way. A caller that is cut off while it sends
// sees a broken pipe, and would take a refusal for an outage.
func (b *requestBody) finish() {
	if b.begun {
		_, _ = io.Copy(io.Discard, b.reader)
	}
}
