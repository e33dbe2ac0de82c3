package peers

import (
	"context"
	"errors"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// partParallelism is how many parts of one version are under way at once.
const partParallelism = 4

// PushOptions says how a version is sent.
type PushOptions struct {
	// Repeat means that the peer may have it, and so is asked before any bytes are read.
	Repeat bool
	// Wrap is nil, or stands between each part and the peer. Closing its result must leave the part open.
	Wrap func(io.Reader) io.ReadCloser
}

// Push brings the peer a version with its tags, and returns PeerHolds or PeerRemoved. Of a version in
// parts it sends those that the peer lacks.
func (l Link) Push(ctx context.Context, v metadata.Version, options PushOptions) (schemas.PeerState, error) {
	call, err := l.sending(ctx, v.Key, func(rules *metadata.Replication, site string) bool { return rules.Wants(site, v) })
	if err != nil {
		return "", err
	}
	p := push{Link: l, PushOptions: options, call: call, version: v}
	answer := schemas.PeerAnswer{State: schemas.PeerLacks}
	if options.Repeat || len(v.Content.Parts) != 1 {
		answer, err = l.Routes.Merge(ctx, call, Describe(v), nil)
	}
	if err == nil && answer.State == schemas.PeerLacks {
		answer, err = p.send(ctx, answer.Parts)
	}
	switch {
	case err != nil:
		return "", err
	case answer.State != schemas.PeerHolds && answer.State != schemas.PeerRemoved:
		return "", schemas.Errorf(schemas.Unavailable, "Incomplete", "the peer has been sent the version, and does not have it")
	case answer.Installation != l.Peer.Installation && schemas.IsInstallation(answer.Installation):
		err = l.service.Metadata.MeetPeer(ctx, l.Peer, answer.Installation)
	}
	return answer.State, err
}

type push struct {
	Link
	PushOptions
	call    schemas.PeerCall
	version metadata.Version
}

func (p push) send(ctx context.Context, lacking []int) (answer schemas.PeerAnswer, err error) {
	if len(p.version.Content.Parts) == 1 {
		err = p.withPart(ctx, 1, func(body schemas.Body) error {
			answer, err = p.Routes.Merge(ctx, p.call, Describe(p.version), &body)
			return err
		})
		return answer, err
	}
	// After a failure no part starts, but those under way finish: the next attempt keeps them.
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(partParallelism)
	for _, number := range lacking {
		group.Go(func() error {
			if err := failed.Err(); err != nil {
				return err
			}
			return p.withPart(ctx, number, func(body schemas.Body) error {
				return p.Routes.MergePart(ctx, p.call, string(p.version.ID), number, body)
			})
		})
	}
	// A part is not wanted once another sender has brought the version, or its tombstone.
	if err := group.Wait(); err != nil && schemas.ClassOf(err) != schemas.Missing {
		return answer, err
	}
	return p.Routes.Merge(ctx, p.call, Describe(p.version), nil)
}

func (p push) withPart(ctx context.Context, number int, send func(schemas.Body) error) error {
	if number < 1 || number > len(p.version.Content.Parts) {
		return schemas.Errorf(schemas.Unavailable, "BadAnswer", "the peer asks for part %d, which the version does not have", number)
	}
	part := p.version.Content.Parts[number-1]
	body, err := p.service.Blobs.OpenBody(ctx, []metadata.Part{part}, schemas.Span{Length: part.Size})
	if err != nil {
		return err
	}
	defer body.Close()
	if p.Wrap != nil {
		body.ReadCloser = p.Wrap(body.ReadCloser)
		defer body.Close()
	}
	return send(body)
}

// PushRemoval brings the peer a tombstone.
func (l Link) PushRemoval(ctx context.Context, key string, id metadata.Stamp) error {
	call, err := l.sending(ctx, key, func(rules *metadata.Replication, site string) bool { return slices.Contains(rules.PeersOf(key), site) })
	if err != nil {
		return err
	}
	return l.Routes.MergeRemoval(ctx, call, string(id))
}

// Deliver sends a peer what a version owes it now, and returns the outcome with the bytes that the version has.
func (s *Service) Deliver(ctx context.Context, target schemas.Target, id metadata.Stamp, options PushOptions) (schemas.Outcome, int64, error) {
	link, err := s.Link(ctx, target.Bucket, target.Site)
	if err != nil {
		return "", 0, err
	}
	if err := link.Split(); err != nil {
		return "", 0, err
	}
	v, err := s.Metadata.Version(ctx, target.Bucket, target.Key, string(id))
	if errors.Is(err, metadata.ErrNoVersion) {
		owed, err := s.Metadata.OwesRemoval(ctx, target, id)
		if err != nil {
			return "", 0, err
		}
		if owed {
			return schemas.OutcomeCompleted, 0, link.PushRemoval(ctx, target.Key, id)
		}
	}
	if err != nil {
		return "", 0, err
	}
	if s.Overtaken != nil {
		completed, look, err := s.Overtaken(ctx, target, v)
		if err != nil || completed {
			return schemas.OutcomeCompleted, v.Size, err
		}
		options.Repeat = options.Repeat || look
	}
	state, err := link.Push(ctx, v, options)
	if state == schemas.PeerRemoved {
		return schemas.OutcomeDiscarded, 0, err
	}
	return schemas.OutcomeCompleted, v.Size, err
}
