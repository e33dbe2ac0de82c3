package quorum

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
)

// partParallelism is how many parts of one version are fetched at once.
const partParallelism = 4

// Remote is a version as other members hold it.
type Remote struct {
	group   *Group
	key     string
	fetched schemas.Fetched
	// holders starts with the one that has described it.
	holders []member
}

// unlessHere returns nil if this peer has the version's bytes.
func (r *Remote) unlessHere(t tally) *Remote {
	if t.states[self] != schemas.PeerLacks {
		return nil
	}
	return r
}

// pull merges the version here, with the bytes that this peer lacks. It fails with errAgain if this peer has
// its tombstone, after passing that on.
func (r *Remote) pull(ctx context.Context) error {
	m, version, local := r.holders[0], r.fetched.Version, r.group.peers
	call := r.group.from(m, r.key)
	var inline *schemas.Body
	if body := r.fetched.Body; r.fetched.MD5 != nil {
		inline = &schemas.Body{ReadCloser: io.NopCloser(bytes.NewReader(body)), Size: int64(len(body)), MD5: r.fetched.MD5}
	}
	answer, err := local.Merge(ctx, call, version, inline)
	switch {
	case err != nil || answer.State != schemas.PeerLacks:
	case len(version.Parts) == 1:
		err = r.withPart(ctx, 1, func(body schemas.Body) (err error) {
			answer, err = local.Merge(ctx, call, version, &body)
			return err
		})
	default:
		parts, failed := errgroup.WithContext(ctx)
		parts.SetLimit(partParallelism)
		for _, number := range answer.Parts {
			parts.Go(func() error {
				return r.withPart(failed, number, func(body schemas.Body) error { return local.MergePart(failed, call, version.ID, number, body) })
			})
		}
		if err = parts.Wait(); err == nil {
			answer, err = local.Merge(ctx, call, version, nil)
		}
	}
	switch {
	case err != nil || answer.State == schemas.PeerHolds:
		return err
	case answer.State == schemas.PeerRemoved:
		if err := m.Routes.MergeRemoval(ctx, m.About(r.key), version.ID); err != nil {
			return err
		}
	}
	return errAgain
}

func (r *Remote) withPart(ctx context.Context, number int, store func(schemas.Body) error) error {
	m := r.holders[0]
	body, err := m.routes.ReadPart(ctx, m.About(r.key), r.fetched.Version.ID, number)
	if err != nil {
		return err
	}
	defer body.Close()
	return store(body)
}

// Open reads a span of the version from a member that holds it, which checks the bytes as it reads them.
// Where one fails or falls silent, also in mid-stream, the next goes on.
func (r *Remote) Open(ctx context.Context, span schemas.Span) (io.ReadCloser, error) {
	s := &stream{ctx: ctx, remote: r, holders: r.holders, left: span}
	if err := s.open(); err != nil {
		return nil, err
	}
	return s, nil
}

type stream struct {
	ctx     context.Context
	remote  *Remote
	holders []member
	left    schemas.Span
	body    io.ReadCloser
	// unwatch goes with body.
	unwatch  func()
	failures []error
}

func (s *stream) open() error {
	for len(s.holders) > 0 {
		m := s.holders[0]
		s.holders = s.holders[1:]
		err := s.remote.group.admit(s.ctx, m)
		if err == nil {
			watched, unwatch := m.watch(s.ctx, s.holders)
			var body schemas.Body
			if body, err = m.Routes.ReadVersion(watched, m.About(s.remote.key), s.remote.fetched.Version.ID, s.left); err == nil {
				s.body, s.unwatch = body, unwatch
				return nil
			}
			unwatch()
		}
		s.failures = append(s.failures, fmt.Errorf("%s: %w", m.Name, err))
	}
	return s.remote.group.unavailable(errors.Join(s.failures...))
}

func (s *stream) Read(p []byte) (int, error) {
	if s.left.Length == 0 {
		return 0, io.EOF
	}
	if s.body == nil {
		if err := s.open(); err != nil {
			return 0, err
		}
	}
	n, err := s.body.Read(p[:min(int64(len(p)), s.left.Length)])
	s.left.Offset, s.left.Length = s.left.Offset+int64(n), s.left.Length-int64(n)
	if err != nil && s.left.Length > 0 {
		s.failures = append(s.failures, fmt.Errorf("the stream broke: %s", err.Error()), s.Close())
	}
	return n, s.ctx.Err()
}

func (s *stream) Close() error {
	body := s.body
	if s.body = nil; body == nil {
		return nil
	}
	defer s.unwatch()
	return body.Close()
}
