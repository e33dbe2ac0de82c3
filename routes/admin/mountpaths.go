package admin

import (
	"context"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

const pathMountpaths = pathAPI + "mountpaths"

// Disks is the care of the mountpaths. disks.Service implements it, and documents the methods.
type Disks interface {
	List(ctx context.Context) []schemas.Disks
	Change(ctx context.Context, location string, request schemas.MountpathRequest) (schemas.MountpathChange, error)
}

func (h handler) listMountpaths(r *http.Request) (schemas.DisksList, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.DisksList{}, err
	}
	return schemas.DisksList{Locations: h.Disks.List(r.Context())}, nil
}

func (h handler) changeMountpath(r *http.Request) (schemas.MountpathChange, error) {
	request, err := readBody[schemas.MountpathRequest](r)
	if err != nil {
		return schemas.MountpathChange{}, err
	}
	location, err := pathValue(r, "location")
	if err != nil {
		return schemas.MountpathChange{}, err
	}
	return h.Disks.Change(r.Context(), location, request)
}

// wholeOverview adds the mountpaths, which the metadata does not know.
func (h handler) wholeOverview(ctx context.Context) (schemas.Overview, error) {
	overview, err := h.Replication.Overview(ctx)
	if err == nil && h.Disks != nil {
		overview.Disks = h.Disks.List(ctx)
	}
	return overview, err
}

func (s scrape) disks(disks schemas.Disks) {
	if disks.Error != "" {
		return
	}
	s.gauge("location_mirror", "How many mountpaths are to have each blob.", float64(disks.Mirror))
	s.gauge("location_active_mountpaths", "Mountpaths whose copies count.", float64(disks.Active()))
	s.gauge("location_resilver_owed", "1 from a change of the mountpaths until a resilver has left nothing to do.", oneIf(!disks.Settled))
	for _, m := range disks.Mountpaths {
		if m.State == schemas.MountpathDetached {
			continue
		}
		s := s.with("mountpath", m.Path)
		for _, state := range []schemas.MountpathState{schemas.MountpathActive, schemas.MountpathMissing, schemas.MountpathDisabled, schemas.MountpathDetaching} {
			s.with("state", string(state)).gauge("mountpath_state", "1 for the state that the mountpath is in.", oneIf(m.State == state))
		}
		if m.TotalBytes > 0 {
			s.gauge("mountpath_used_bytes", "What is used of the mountpath's file system.", float64(m.UsedBytes))
			s.gauge("mountpath_size_bytes", "Size of the mountpath's file system.", float64(m.TotalBytes))
		}
	}
}

// Mountpaths returns the state of every location that has them.
func (c *Client) Mountpaths(ctx context.Context) (schemas.DisksList, error) {
	return get[schemas.DisksList](ctx, c, pathMountpaths, nil)
}

// ChangeMountpath changes a mountpath. It has no timeout, since it may have to wait out a disk that hangs.
func (c *Client) ChangeMountpath(ctx context.Context, location string, request schemas.MountpathRequest) (schemas.MountpathChange, error) {
	return send[schemas.MountpathChange](ctx, c, http.MethodPost, pathLocations+url.PathEscape(location)+"/mountpaths", request)
}
