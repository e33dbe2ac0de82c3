package pools

import (
	"context"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Nodes returns the nodes as this gateway sees them.
func (s Service) Nodes(ctx context.Context) (schemas.NodeList, error) {
	err := s.Blobs.Refresh(ctx)
	return s.Blobs.Nodes(), err
}

// Admit makes a node that gossip has found a member of a pool, on all gateways, and starts the rebalance that follows
// from that. To repeat it is harmless, and takes up the node's present zone.
func (s Service) Admit(ctx context.Context, node string, request schemas.Admission) (schemas.LocationChange, error) {
	change := schemas.LocationChange{Location: node, Jobs: []schemas.Job{}}
	if err := s.checkAdmission(ctx, node, request); err != nil {
		return change, err
	}
	seen, err := s.Blobs.Greet(ctx, node)
	if seen.Health == schemas.NodeUnknown {
		return change, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no node %.128q: %v", node, err)
	} else if err != nil {
		return change, jobs.Refusal("the node %q is admitted only while it is up: %v", node, err)
	}
	if err := s.Metadata.AdmitNode(ctx, node, seen.Zone, seen.Disk, request); err != nil {
		return change, refusal(err)
	}
	if err := s.Blobs.Refresh(ctx); err != nil {
		return change, err
	}
	s.Blobs.Probe(ctx, node)
	pool, err := s.Blobs.Pool(request.Pool)
	change.State = pool.Location(node).State
	if err != nil {
		return change, err
	}
	return change, s.follow(ctx, &change, []string{pool.Name})
}

func (s Service) checkAdmission(ctx context.Context, node string, request schemas.Admission) error {
	if err := s.Blobs.Refresh(ctx); err != nil {
		return err
	}
	pool, err := s.Blobs.Pool(request.Pool)
	if err != nil {
		return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchPool, "there is no pool %.128q: define it under pools in the config, or name %s", request.Pool, placement.DefaultPool)
	}
	location, _ := s.Blobs.Location(node)
	limit := location.Limit
	if request.LimitBytes != nil {
		limit = *request.LimitBytes
	}
	switch {
	case s.Blobs.Configured(pool.Name, pool.Name):
		return jobs.Refusal("%q is a location, and so a pool of one: admit the node to a pool that the config defines", pool.Name)
	case s.Blobs.Configured(pool.Name, node):
		return jobs.Refusal("the config lists %q in the pool %q already: change its zone, weight and limit there", node, pool.Name)
	case request.Weight != nil && pool.Placement != schemas.PlacementHRW:
		return jobs.Refusal("a weight is only for the placement hrw, and the pool %q has %s", pool.Name, pool.Placement)
	case request.Weight != nil && !(*request.Weight > 0 && *request.Weight <= placement.MaxWeight):
		return jobs.Refusal("a weight is above 0 and up to %.0f; to empty a node, drain it", placement.MaxWeight)
	case request.LimitBytes != nil && s.Blobs.Configured(node, node):
		return jobs.Refusal("the config has the location %q: set its sizeLimitGB there", node)
	case limit < 0:
		return jobs.Refusal("a size limit is 0 for none, or above")
	case limit == 0 && pool.Placement == schemas.PlacementSpread:
		return jobs.Refusal("the pool %q has the placement spread, which needs a size limit on every location", pool.Name)
	}
	return nil
}

// follow starts the rebalances that a change of some maps calls for.
func (s Service) follow(ctx context.Context, change *schemas.LocationChange, names []string) error {
	stored, err := s.Metadata.Pools(ctx)
	for _, p := range stored {
		pool, unknown := s.Blobs.Pool(p.Name)
		if err != nil || unknown != nil || !slices.Contains(names, p.Name) || p.Balanced == p.Version || !autoRebalances(pool) || len(s.Blobs.Placements(p.Name)) == 0 {
			continue
		}
		var job schemas.Job
		job, err = s.Jobs.StartAutomatic(ctx, schemas.JobSpec{Kind: schemas.JobRebalance, Pool: p.Name})
		change.Jobs = append(change.Jobs, job)
	}
	return err
}

// Dismiss takes a node that is drained or down out of the pools that it was admitted to. It removes nothing from the
// node. Unless forced, it refuses if some blob would have no copy left on a location that is up.
func (s Service) Dismiss(ctx context.Context, node string, request schemas.Dismissal) (schemas.LocationChange, error) {
	change := schemas.LocationChange{Location: node, State: schemas.LocationDraining, Jobs: []schemas.Job{}}
	admissions, err := s.Metadata.Admissions(ctx)
	if err == nil {
		err = s.Blobs.Refresh(ctx)
	}
	if err != nil {
		return change, err
	}
	var leaves []string
	for _, a := range admissions {
		if a.Location == node {
			leaves = append(leaves, a.Pool)
		}
	}
	if len(leaves) == 0 {
		return change, s.notAdmitted(ctx, node)
	}
	err = s.Metadata.DismissNode(ctx, node, func(pools []metadata.Pool, locations []metadata.Location, placements []metadata.Placement) error {
		return s.allowDismissal(dismissal{node, request.Force, pools, locations, placements})
	})
	if err != nil {
		return change, err
	}
	if request.Force {
		if change.Disowned, err = s.Metadata.Disown(context.WithoutCancel(ctx), node); err != nil {
			return change, err
		}
	}
	if err := s.Blobs.Refresh(ctx); err != nil {
		return change, err
	}
	return change, s.follow(ctx, &change, leaves)
}

// notAdmitted is nil for a repeat.
func (s Service) notAdmitted(ctx context.Context, node string) error {
	if _, configured := s.Blobs.Location(node); configured {
		return jobs.Refusal("the location %q is in the config: drain it, and then take it out there", node)
	}
	locations, err := s.Metadata.Locations(ctx)
	if err != nil || slices.ContainsFunc(locations, func(l metadata.Location) bool { return l.Name == node }) {
		return err
	}
	return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "no node %.128q has been admitted", node)
}

// dismissal is the case for taking a node out, as the metadata has it under the topology's lock.
type dismissal struct {
	node       string
	force      bool
	pools      []metadata.Pool
	locations  []metadata.Location
	placements []metadata.Placement
}

func (d dismissal) state(name string) schemas.LocationState {
	if at := slices.IndexFunc(d.locations, func(l metadata.Location) bool { return l.Name == name }); at >= 0 {
		return d.locations[at].State
	}
	return schemas.LocationActive
}

func (s Service) allowDismissal(d dismissal) error {
	for _, stored := range d.pools {
		pool, err := s.Blobs.Pool(stored.Name)
		if err != nil {
			continue // no bucket lives in a pool that the config lacks
		}
		others := func(names []string) (count int) {
			for _, name := range names {
				if name != d.node && stored.Has(name) && !pool.Location(name).Open {
					count++
				}
			}
			return count
		}
		down := pool.Location(d.node).Open
		if stored.Has(d.node) && !down && d.state(d.node) != schemas.LocationDraining {
			return jobs.Refusal("the node %q is up, and the pool %q uses it: drain it first", d.node, pool.Name)
		}
		for _, p := range d.placements {
			switch {
			case d.force || p.Pool != pool.Name || !p.Used || !slices.Contains(p.On, d.node):
			case others(p.On) == 0:
				return jobs.Refusal("the pool %q has blobs with no other copy on a location that is up: bring the node %q back and drain it, or give them up by force", pool.Name, d.node)
			case !down && others(p.On) < pool.Factor:
				return jobs.Refusal("the pool %q still needs copies on the node %q: let its drain finish", pool.Name, d.node)
			}
		}
	}
	return nil
}

// refusal gives its class to what the metadata has refused.
func refusal(err error) error {
	if refused, ok := errors.AsType[*metadata.NodeError](err); ok {
		return jobs.Refusal("%s", refused.Message)
	}
	return err
}
