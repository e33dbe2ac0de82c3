// Package delivery owns the gateway's side of replication. It serves the backbeat routes, through
// which tasks reach the metadata, the source's bytes and the sites, and it answers operators.
// What it reports is a *schemas.Error, or else a fault of ours, which counts as an outage.
package delivery

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/bandwidth"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/stats"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Options configures a Service.
type Options struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Sites    replicas.Sites
	// Live takes the live figures. The default keeps them in memory.
	Live stats.Live
	// Bandwidth keeps the sites' limits. The default shares them with nobody.
	Bandwidth *bandwidth.Limiter
	// Policy holds for every site, each with its own guard.
	Policy metadata.Policy
	Log    zerolog.Logger
}

// Service implements tasks.Routes in process. It is safe for concurrent use.
type Service struct {
	options Options
	health  health.Sites
	// limits has each site's bandwidth limit, as Refresh last read it.
	limits map[string]*atomic.Int64
	seen   map[string]seenSite
}

// seenSite is what Refresh last saw of a site.
type seenSite struct {
	sample  metadata.Sample
	holding bool
}

// New returns a Service.
func New(options Options) *Service {
	if options.Live == nil {
		options.Live = stats.NewMemory()
	}
	if options.Bandwidth == nil {
		options.Bandwidth = bandwidth.New(nil, options.Metadata.Gateways)
	}
	s := &Service{options: options, limits: map[string]*atomic.Int64{}, seen: map[string]seenSite{}}
	for _, site := range options.Sites {
		s.limits[site.Name] = &atomic.Int64{}
		s.limits[site.Name].Store(site.Bandwidth)
	}
	return s
}

// Sites returns the names of the configured sites. It fails without the metadata, as every other call
// would, so that a processor turns to another gateway.
func (s *Service) Sites(ctx context.Context) ([]string, error) {
	if err := s.options.Metadata.Ping(ctx); err != nil {
		return nil, err
	}
	return s.options.Sites.Names(), nil
}

func badRequest(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// classed gives the errors of the layers below their class.
func classed(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, metadata.ErrFenced):
		return schemas.Errorf(schemas.Fenced, schemas.CodeFenced, "%v", err)
	case errors.Is(err, metadata.ErrNotDue):
		return schemas.Errorf(schemas.Early, schemas.CodeNotDue, "%v", err)
	case errors.Is(err, metadata.ErrPaused):
		return schemas.Errorf(schemas.Paused, schemas.CodePaused, "%v", err)
	case errors.Is(err, metadata.ErrNoVersion):
		return schemas.Errorf(schemas.Gone, schemas.CodeNoSuchVersion, "the source has no such version")
	case errors.Is(err, blobs.ErrUnavailable):
		return schemas.Errorf(schemas.SourceDown, schemas.CodeSourceDown, "%v", err)
	case errors.Is(err, blobs.ErrDamaged), errors.Is(err, metadata.ErrNoBlob):
		// A blob that was collected belongs to a removed version, whose write-back changes nothing.
		return schemas.Errorf(schemas.Refused, schemas.CodeSourceDamaged, "%v", err)
	default:
		return err
	}
}

// Claim takes a partition of a site's entries, and fences whoever held it.
func (s *Service) Claim(ctx context.Context, site string, partition int) (schemas.Claim, error) {
	if _, err := s.options.Sites.Find(site); err != nil {
		return schemas.Claim{}, err
	}
	return s.options.Metadata.Claim(ctx, site, partition)
}

// Owed returns a key's next step.
func (s *Service) Owed(ctx context.Context, target schemas.Target) (schemas.Work, error) {
	site, err := s.options.Sites.Find(target.Site)
	if err != nil {
		return schemas.Work{}, err
	}
	policy := s.options.Policy
	policy.Guard, policy.Peer = site.Guard, site.Peer != nil
	work, err := s.options.Metadata.Owed(ctx, target, policy)
	// The config may have given the site another type since the version was written.
	work.StorageType = site.Type
	work.Attributes = replicas.Unmarked(work.Attributes)
	if err != nil || work.MD5 != "" || len(work.PartSizes) != 1 {
		return work, classed(err)
	}
	// An upload of one part, or an import, may go in one request, and Put would have to read every version to know.
	marks := replicas.Marks{Parts: work.PartSizes}
	version, err := s.options.Metadata.Version(ctx, target.Bucket, target.Key, work.VersionID)
	if err == nil && version.Content.Upload == "" {
		marks = replicas.Marks{ETag: version.ETag}
	} else if err != nil && !errors.Is(err, metadata.ErrNoVersion) { // the read tells of that
		return schemas.Work{}, classed(err)
	}
	work.Attributes = marks.On(work.Attributes)
	return work, nil
}

// maxCause bounds the cause of a failure, which goes into the metadata and onto two topics.
const maxCause = 1024

func boundedCause(cause string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(cause[:min(len(cause), maxCause)], ""), "\x00", "")
}

// WriteBack records a step's result together with its status event.
func (s *Service) WriteBack(ctx context.Context, target schemas.Target, result schemas.Result) (schemas.Receipt, error) {
	if _, err := s.options.Sites.Find(target.Site); err != nil {
		return schemas.Receipt{}, err
	}
	switch result.Outcome {
	case schemas.OutcomeCompleted, schemas.OutcomeSuperseded, schemas.OutcomeMissing, schemas.OutcomeChecked, schemas.OutcomeDiscarded:
	case schemas.OutcomeFailed:
		if result.Error == "" {
			return schemas.Receipt{}, badRequest("a FAILED result needs an error")
		}
		result.Error = boundedCause(result.Error)
	default:
		return schemas.Receipt{}, badRequest("the status %.32q is not known", result.Outcome)
	}
	receipt, err := s.options.Metadata.WriteBack(ctx, target, result, s.options.Policy.Recheck)
	if err == nil && !receipt.Stale && result.Outcome == schemas.OutcomeFailed {
		s.log(s.options.Log.Warn(), target).Str("version", result.VersionID).Str("cause", result.Error).Msg("replica FAILED")
	}
	return receipt, classed(err)
}

func (s *Service) log(event *zerolog.Event, target schemas.Target) *zerolog.Event {
	return event.Str("site", target.Site).Str("bucket", target.Bucket).Str("key", target.Key)
}
