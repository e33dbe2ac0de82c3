package quorum

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

var _ schemas.QuorumRoutes = (*Service)(nil)

func refusal(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// called checks a peer's call, and returns the members of the bucket that it names.
func (s *Service) called(ctx context.Context, call schemas.PeerCall) (*Group, error) {
	bucket, err := s.peers.Admit(ctx, call)
	if err != nil {
		return nil, err
	}
	g, err := s.Group(ctx, bucket)
	return g, peers.Classed(call, err)
}

func (g *Group) caller(call schemas.PeerCall) (member, bool) {
	if at := slices.IndexFunc(g.others, func(m member) bool { return m.Peer.Name() == call.Sender }); at >= 0 {
		return g.others[at], true
	}
	return member{}, false
}

// Stand implements schemas.QuorumRoutes.
func (s *Service) Stand(ctx context.Context, call schemas.PeerCall, thorough bool) (schemas.Standing, error) {
	g, err := s.called(ctx, call)
	if err != nil {
		return schemas.Standing{}, err
	}
	if m, ok := g.caller(call); ok && thorough {
		g.standing.Behind, err = s.store.Behind(ctx, m.Peer)
	}
	return g.standing, err
}

// Survey implements schemas.QuorumRoutes.
func (s *Service) Survey(ctx context.Context, call schemas.PeerCall, survey schemas.Survey) (schemas.SurveyPage, error) {
	g, err := s.called(ctx, call)
	if err != nil {
		return schemas.SurveyPage{}, err
	}
	if survey.Limit < 1 || survey.Limit > schemas.MaxPeerEntries || len(survey.Without) > schemas.MaxPeerEntries || !isID(survey.Below) || !isID(survey.Only) {
		return schemas.SurveyPage{}, refusal("a survey has a limit of 1 to %d, passes over no more than that, and names versions by their ids", schemas.MaxPeerEntries)
	}
	page, err := g.ownPage(ctx, survey)
	page.Standing = g.standing
	row, ok := firstVersion(page.Rows)
	if have := survey.Have; err == nil && ok && have != nil && (row.ID > have.VersionID || row.ID == have.VersionID && row.Revision > have.Revision) {
		// The page is good without it, and the caller then asks for the version and learns why.
		call.Key = row.Key
		if fetched, err := g.fetch(ctx, call, row.ID, row.ID != have.VersionID); err == nil {
			page.Fetched = &fetched
		}
	}
	return page, err
}

// Removals implements schemas.QuorumRoutes.
func (s *Service) Removals(ctx context.Context, call schemas.PeerCall, after schemas.PeerEntry) ([]schemas.PeerEntry, error) {
	g, err := s.called(ctx, call)
	if err != nil {
		return nil, err
	}
	if !isID(after.VersionID) {
		return nil, refusal("%.64q is not a version id", after.VersionID)
	}
	return s.store.Unsettled(ctx, g.bucket, after, g.settled(), schemas.MaxPeerEntries)
}

// isID reports whether text is a version id, or empty.
func isID(text string) bool {
	_, ok := metadata.ParseStamp(text)
	return ok || text == ""
}

// Fetch implements schemas.QuorumRoutes.
func (s *Service) Fetch(ctx context.Context, call schemas.PeerCall, versionID string) (schemas.Fetched, error) {
	g, err := s.called(ctx, call)
	if err != nil {
		return schemas.Fetched{}, err
	}
	fetched, err := g.fetch(ctx, call, versionID, true)
	return fetched, peers.Classed(call, err)
}

// fetch describes a version. A caller that lacks it is given its bytes if they are few, and is owed them otherwise.
func (g *Group) fetch(ctx context.Context, call schemas.PeerCall, versionID string, lacks bool) (fetched schemas.Fetched, err error) {
	v, err := g.version(ctx, call, versionID)
	if err != nil {
		return fetched, err
	}
	fetched.Version = peers.Describe(v)
	if paceOf(v.Size) == transfer {
		if m, ok := g.caller(call); ok && lacks {
			err = g.owe(ctx, m, schemas.Place{Key: v.Key, ID: versionID}, string(v.Revision))
		}
		holders, holdersErr := g.holders(ctx, v)
		fetched.Holders = holders
		return fetched, errors.Join(err, holdersErr)
	}
	if !lacks || len(v.Content.Parts) != 1 {
		return fetched, nil
	}
	body, err := g.peers.Blobs.OpenBody(ctx, v.Content.Parts, schemas.Span{Length: v.Size})
	if err != nil {
		return fetched, err
	}
	defer body.Close()
	fetched.MD5 = body.MD5
	fetched.Body, err = io.ReadAll(body)
	return fetched, err
}

func (s *Service) version(ctx context.Context, call schemas.PeerCall, versionID string) (metadata.Version, error) {
	if versionID == "" || !isID(versionID) {
		return metadata.Version{}, refusal("%.64q is not a version id", versionID)
	}
	return s.store.Version(ctx, call.Bucket, call.Key, versionID)
}

// ReadPart implements schemas.QuorumRoutes.
func (s *Service) ReadPart(ctx context.Context, call schemas.PeerCall, versionID string, number int) (schemas.Body, error) {
	if _, err := s.peers.Admit(ctx, call); err != nil {
		return schemas.Body{}, err
	}
	v, err := s.version(ctx, call, versionID)
	if err != nil {
		return schemas.Body{}, peers.Classed(call, err)
	}
	if number < 1 || number > len(v.Content.Parts) {
		return schemas.Body{}, refusal("the version has no part %d", number)
	}
	part := v.Content.Parts[number-1 : number]
	body, err := s.peers.Blobs.OpenBody(ctx, part, schemas.Span{Length: part[0].Size})
	return body, peers.Classed(call, err)
}
