// Package pools owns the care of the pools as wholes: it changes a location's state for an operator, and
// starts the jobs that a pool's health, map and schedule call for.
package pools

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Service is safe for concurrent use.
type Service struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Jobs     *jobs.Service
	Log      zerolog.Logger
}

// SetState changes a location's state, and starts the rebalances that follow from that. To repeat it is
// harmless, and takes up a drain that has not ended. An activation also accepts storage that has been replaced.
func (s Service) SetState(ctx context.Context, location string, state schemas.LocationState) (schemas.LocationChange, error) {
	change := schemas.LocationChange{Location: location, State: state, Jobs: []schemas.Job{}}
	if err := s.Blobs.Refresh(ctx); err != nil {
		return change, err
	}
	if _, ok := s.Blobs.Location(location); !ok {
		return change, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no location %.128q that buckets can live on", location)
	}
	err := s.Metadata.SetLocationState(ctx, location, state, func(states []metadata.Location, inhabited []metadata.Inhabited) error {
		return s.allow(location, state, states, inhabited)
	})
	if err == nil && state == schemas.LocationActive {
		change.Disowned, err = s.Blobs.Accept(ctx, location)
		err = refusal(err)
	}
	if err == nil {
		err = s.Blobs.Refresh(ctx)
	}
	if err != nil {
		return change, err
	}
	if state == schemas.LocationActive {
		s.Blobs.Probe(ctx, location)
	}
	stored, err := s.Metadata.Pools(ctx)
	for _, pool := range s.Blobs.Pools() {
		if err == nil && change.Disowned.Count > 0 && pool.Has(location) {
			err = s.healOnto(ctx, pool, location, &change)
		}
		balanced := slices.ContainsFunc(stored, func(p metadata.Pool) bool { return p.Name == pool.Name && p.Balanced == p.Version })
		holds := slices.ContainsFunc(pool.Locations, func(l placement.Location) bool { return l.Name == location })
		spec := schemas.JobSpec{Kind: schemas.JobRebalance, Pool: pool.Name}
		switch {
		case err != nil || !holds || len(pool.Locations) == 1:
			continue
		case pool.Placement != schemas.PlacementHRW && state == schemas.LocationDraining:
			spec.Location = location // the operator has asked for this much egress, and no more
		case !autoRebalances(pool), balanced && state != schemas.LocationDraining:
			continue
		}
		var job schemas.Job
		job, err = s.Jobs.StartAutomatic(ctx, spec)
		change.Jobs = append(change.Jobs, job)
	}
	return change, err
}

// healOnto starts the healing of what a location's new storage lacks.
func (s Service) healOnto(ctx context.Context, pool placement.Pool, location string, change *schemas.LocationChange) error {
	if err := s.Metadata.SetDown(ctx, location, time.Time{}, ""); err != nil {
		return err
	}
	job, err := s.Jobs.StartAutomatic(ctx, schemas.JobSpec{Kind: schemas.JobHeal, Pool: pool.Name})
	change.Jobs = append(change.Jobs, job)
	return err
}

func autoRebalances(pool placement.Pool) bool {
	return pool.Placement == schemas.PlacementHRW && pool.AutoRebalance
}

// allow refuses a state that would leave a bucket without the locations that it needs.
func (s Service) allow(location string, state schemas.LocationState, states []metadata.Location, inhabited []metadata.Inhabited) error {
	for _, p := range inhabited {
		pool, err := s.Blobs.Pool(p.Pool)
		if err != nil || !pool.Has(location) || state == schemas.LocationActive {
			continue
		}
		active, staying := 0, 0
		for _, l := range states {
			if pool.Has(l.Name) && l.State == schemas.LocationActive {
				active++
			}
			if pool.Has(l.Name) && l.State != schemas.LocationDraining {
				staying++
			}
		}
		var lack string
		switch {
		case p.Pool == location:
			return jobs.Refusal("the bucket %q lives on %q alone, and has nowhere else to write", p.Bucket, location)
		case active < pool.WriteQuorum:
			lack = fmt.Sprintf("fewer active locations than the %d that a write needs", pool.WriteQuorum)
		case staying < pool.Factor:
			lack = fmt.Sprintf("fewer locations than its factor of %d", pool.Factor)
		default:
			continue
		}
		return jobs.Refusal("that would leave the pool %q with %s: first add a location to it in the config, or admit a node", p.Pool, lack)
	}
	return nil
}
