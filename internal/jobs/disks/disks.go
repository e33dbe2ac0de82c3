// Package disks owns the gateway's side of the care of mountpaths: an operator's changes, the job that follows a
// location's resilver, and cleanup's share. The work itself is done by the process that has the disks.
package disks

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// statusTimeout keeps a node that is frozen from holding up the overview.
	statusTimeout = time.Second
	keepInterval  = time.Second
	// abortGrace is how long an aborted job's resilver may still run before the job has stopped it.
	abortGrace = 5 * time.Second
)

// Service is safe for concurrent use.
type Service struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Jobs     *jobs.Service
	Log      zerolog.Logger
}

func find(data *blobs.Blobs, location string) (backend.Disks, error) {
	if disks, ok := data.Disks(location); ok {
		return disks, nil
	}
	have := "a location of type file or node has them, and the config has none"
	if names := data.WithDisks(); len(names) > 0 {
		have = "have: " + strings.Join(names, ", ")
	}
	return nil, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no location %.128q with mountpaths (%s)", location, have)
}

// List returns the state of every location that has mountpaths.
func (s Service) List(ctx context.Context) []schemas.Disks {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	names := s.Blobs.WithDisks()
	all := make([]schemas.Disks, len(names))
	var asks sync.WaitGroup
	defer asks.Wait()
	for i, name := range names {
		asks.Go(func() {
			disks, err := find(s.Blobs, name)
			if err == nil {
				all[i], err = disks.Mountpaths(ctx)
			}
			if err != nil {
				all[i] = schemas.Disks{Mountpaths: []schemas.Mountpath{}, Error: err.Error()}
			}
			all[i].Location = name
		})
	}
	return all
}

// Change changes a mountpath, and returns the job that follows its resilver. A repeat that finds nothing left to do has none.
func (s Service) Change(ctx context.Context, location string, request schemas.MountpathRequest) (change schemas.MountpathChange, err error) {
	disks, err := find(s.Blobs, location)
	if err != nil {
		return change, err
	}
	before, err := disks.Mountpaths(ctx)
	if err != nil {
		return change, err
	}
	if change.Disks, err = disks.ChangeMountpath(ctx, request); err != nil {
		return change, err
	}
	if change.Location = location; request.DryRun || before.Settled && change.Version == before.Version {
		return change, nil
	}
	job, err := s.follow(ctx, change.Disks)
	change.Job = &job
	return change, err
}

// follow names the version, so that a job which is just ending is not taken for the one that is wanted.
func (s Service) follow(ctx context.Context, disks schemas.Disks) (schemas.Job, error) {
	return s.Jobs.StartAutomatic(ctx, schemas.JobSpec{Kind: schemas.JobResilver, Location: disks.Location, Version: disks.Version})
}

// Keep gives a job to each resilver that a location has started by itself, until ctx ends.
func (s Service) Keep(ctx context.Context) {
	seen := map[string]int64{}
	periodic.Run(ctx, keepInterval, "following the resilvers", s.Log, func(ctx context.Context) error {
		var errs []error
		for _, disks := range s.List(ctx) {
			last, known := seen[disks.Location]
			if disks.Error != "" {
				continue
			}
			if seen[disks.Location] = disks.Version; disks.Resilvering || known && last != disks.Version {
				errs = append(errs, s.adopt(ctx, disks))
			}
		}
		return errors.Join(errs...)
	})
}

func (s Service) adopt(ctx context.Context, disks schemas.Disks) error {
	all, err := s.Metadata.Jobs(ctx)
	if err != nil || slices.ContainsFunc(all, func(job metadata.Job) bool {
		// One that has only just ended may have been this resilver's.
		recent := s.Metadata.Now().Sub(job.Ended) < abortGrace && (job.State == schemas.JobAborted || !disks.Resilvering)
		return job.Kind == schemas.JobResilver && job.Location == disks.Location && !job.DryRun && (!job.State.Ended() || recent)
	}) {
		return err
	}
	_, err = s.follow(ctx, disks)
	return err
}

// describe returns a finding about a file of a location, and the copy that it is, if it is one.
func describe(ctx context.Context, store *metadata.Store, location, name string) (f schemas.Finding, c metadata.LocatedCopy, err error) {
	f.Location = location
	if name == "" {
		return f, c, nil
	}
	copies, err := store.NamedCopies(ctx, location, name, 1)
	if len(copies) > 0 && copies[0].Name == name {
		c = copies[0]
		f.Bucket, f.Key, f.Size = c.Bucket, c.Key, c.Size
	}
	return f, c, err
}
