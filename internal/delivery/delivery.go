// Package delivery owns the gateway's side of replication. It serves the backbeat routes, through
// which tasks reach the metadata, the source's bytes and the sites, and it answers operators.
// What it reports is a *schemas.Error, or else a fault of ours, which counts as an outage.
package delivery

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/stats"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Site is a configured site with its backend.
type Site struct {
	rules.Site
	Backend backend.Site
}

// Options configures a Service.
type Options struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Sites    []Site
	// Live takes the live figures. The default keeps them in memory.
	Live   stats.Live
	Delays metadata.Delays
	Log    zerolog.Logger
}

// Service implements tasks.Routes in process. It is safe for concurrent use.
type Service struct {
	options Options
	health  health.Sites
}

// New returns a Service.
func New(options Options) *Service {
	if options.Live == nil {
		options.Live = stats.NewMemory()
	}
	return &Service{options: options}
}

// Sites returns the names of the configured sites. It fails without the metadata, as every other call
// would, so that a processor turns to another gateway.
func (s *Service) Sites(ctx context.Context) ([]string, error) {
	if err := s.options.Metadata.Ping(ctx); err != nil {
		return nil, err
	}
	return s.siteNames(), nil
}

func (s *Service) siteNames() []string {
	names := make([]string, len(s.options.Sites))
	for i, site := range s.options.Sites {
		names[i] = site.Name
	}
	return names
}

func (s *Service) site(name string) (Site, error) {
	at := slices.IndexFunc(s.options.Sites, func(site Site) bool { return site.Name == name })
	if at >= 0 {
		return s.options.Sites[at], nil
	}
	have := "none is configured"
	if names := s.siteNames(); len(names) > 0 {
		have = "have: " + strings.Join(names, ", ")
	}
	return Site{}, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchSite, "there is no site %.128q (%s)", name, have)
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
	if _, err := s.site(site); err != nil {
		return schemas.Claim{}, err
	}
	return s.options.Metadata.Claim(ctx, site, partition)
}

// Owed returns a key's next step.
func (s *Service) Owed(ctx context.Context, target schemas.Target) (schemas.Work, error) {
	site, err := s.site(target.Site)
	if err != nil {
		return schemas.Work{}, err
	}
	work, err := s.options.Metadata.Owed(ctx, target, s.options.Delays)
	// The config may have given the site another type since the version was written.
	work.StorageType = site.Type
	return work, classed(err)
}

// maxCause bounds the cause of a failure, which goes into the metadata and onto two topics.
const maxCause = 1024

// WriteBack records a step's result together with its status event.
func (s *Service) WriteBack(ctx context.Context, target schemas.Target, result schemas.Result) (schemas.Receipt, error) {
	if _, err := s.site(target.Site); err != nil {
		return schemas.Receipt{}, err
	}
	switch result.Outcome {
	case schemas.OutcomeCompleted, schemas.OutcomeSuperseded, schemas.OutcomeMissing, schemas.OutcomeChecked:
	case schemas.OutcomeFailed:
		if result.Error == "" {
			return schemas.Receipt{}, badRequest("a FAILED result needs an error")
		}
		result.Error = strings.ToValidUTF8(result.Error[:min(len(result.Error), maxCause)], "")
	default:
		return schemas.Receipt{}, badRequest("the status %.32q is not known", result.Outcome)
	}
	receipt, err := s.options.Metadata.WriteBack(ctx, target, result, s.options.Delays.Recheck)
	if err == nil && !receipt.Stale && result.Outcome == schemas.OutcomeFailed {
		s.log(s.options.Log.Warn(), target).Str("version", result.VersionID).Str("cause", result.Error).Msg("replica FAILED")
	}
	return receipt, classed(err)
}

func (s *Service) log(event *zerolog.Event, target schemas.Target) *zerolog.Event {
	return event.Str("site", target.Site).Str("bucket", target.Bucket).Str("key", target.Key)
}
