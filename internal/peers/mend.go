package peers

import (
	"context"
	"errors"
	"io"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// MendPart sends the peer good bytes for a part that is damaged there.
func (l Link) MendPart(ctx context.Context, v metadata.Version, number int) error {
	return push{Link: l, version: v}.withPart(ctx, number, func(body schemas.Body) error {
		return l.Routes.MendPart(ctx, l.About(v.Key), string(v.ID), number, body)
	})
}

// MendPart implements schemas.PeerRoutes. It is a scrub with the body as its last resort, so the bytes count only
// if they pass the checksums that the part has here.
func (s *Service) MendPart(ctx context.Context, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	v, err := s.version(ctx, call, versionID)
	if err != nil {
		return err
	}
	if number < 1 || number > len(v.Content.Parts) || body.Size != v.Content.Parts[number-1].Size {
		return refusal("the version has no such part")
	}
	stream := &onward{body: body}
	for _, part := range v.Content.Parts[:number-1] {
		stream.at += part.Size
	}
	flaws, err := s.Blobs.Scrub(ctx, blobs.Scrub{Parts: v.Content.Parts, Part: number - 1, Spares: []blobs.Spare{{Name: "the peer", Open: stream.open}}})
	for _, flaw := range flaws {
		if err == nil && !flaw.Repaired && !flaw.Dropped {
			err = schemas.Errorf(schemas.Refused, "ReplicaDamaged", "at the peer, %s", flaw.Detail)
		}
	}
	return Classed(call, err)
}

// onward serves spans of a version from a stream, which cannot go back.
type onward struct {
	body io.Reader
	at   int64
}

func (o *onward) Read(p []byte) (int, error) {
	n, err := o.body.Read(p)
	o.at += int64(n)
	return n, err
}

func (o *onward) open(span schemas.Span, _ error) (io.ReadCloser, error) {
	if span.Offset < o.at {
		return nil, errors.New("those bytes have passed: repair again")
	}
	_, err := io.CopyN(io.Discard, o, span.Offset-o.at)
	return io.NopCloser(io.LimitReader(o, span.Length)), err
}
