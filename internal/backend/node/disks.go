package node

import (
	"context"
	"io"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

var _ backend.Disks = (*Store)(nil)

// Mountpaths implements backend.Disks.
func (s *Store) Mountpaths(ctx context.Context) (schemas.Disks, error) {
	return ask[schemas.Disks](ctx, s.destination(), OpMountpaths, struct{}{})
}

// ChangeMountpath implements backend.Disks.
func (s *Store) ChangeMountpath(ctx context.Context, request schemas.MountpathRequest) (schemas.Disks, error) {
	return ask[schemas.Disks](ctx, s.destination(), OpChangeMountpath, request)
}

// Resilver implements backend.Disks.
func (s *Store) Resilver(ctx context.Context, command backend.ResilverCommand) (backend.Resilver, error) {
	return ask[backend.Resilver](ctx, s.destination(), OpResilver, command)
}

// Survey implements backend.Disks.
func (s *Store) Survey(ctx context.Context, resume string) (backend.Survey, error) {
	return ask[backend.Survey](ctx, s.destination(), OpSurvey, resume)
}

// Tend implements backend.Disks.
func (s *Store) Tend(ctx context.Context, name string, options backend.TendOptions) (backend.Tended, error) {
	return ask[backend.Tended](ctx, s.destination(), OpTend, TendRequest{Name: name, TendOptions: options})
}

// Mirrors implements backend.Disks.
func (s *Store) Mirrors(ctx context.Context, name string) ([]backend.Mirror, error) {
	return ask[[]backend.Mirror](ctx, s.destination(), OpMirrors, BlobRequest{Name: name})
}

// ReadMirror implements backend.Disks.
func (s *Store) ReadMirror(ctx context.Context, name, mountpath string, span schemas.Span) (io.ReadCloser, error) {
	return s.read(ctx, BlobRequest{Name: name, Mountpath: mountpath, Offset: span.Offset, Length: span.Length})
}

// RepairMirror implements backend.Disks.
func (s *Store) RepairMirror(ctx context.Context, name, mountpath string, body io.Reader, size int64, md5 []byte) error {
	return s.send(ctx, OpRepairMirror, BlobRequest{Name: name, Mountpath: mountpath, MD5: md5}, body, size)
}
