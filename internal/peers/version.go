package peers

import (
	"time"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Describe returns a version as it travels.
func Describe(v metadata.Version) schemas.PeerVersion {
	sum := v.Content.Checksum
	described := schemas.PeerVersion{
		ID: string(v.ID), Revision: string(v.Revision), IsDeleteMarker: v.DeleteMarker, Modified: v.Modified, ETag: v.ETag, Attributes: v.Attributes,
		Upload: v.Content.Upload, ChecksumAlgorithm: sum.Algorithm, ChecksumComposite: sum.Composite, Checksum: sum.Sum,
	}
	for _, part := range v.Content.Parts {
		described.Parts = append(described.Parts, schemas.PeerPart{Size: part.Size, Checksum: part.Checksum})
	}
	return described
}

// versionOf checks a version that a peer has sent. Its parts have no blobs.
func (s *Service) versionOf(call schemas.PeerCall, sent schemas.PeerVersion) (v metadata.Version, err error) {
	v = metadata.Version{
		Bucket: call.Bucket, Key: call.Key, DeleteMarker: sent.IsDeleteMarker, Modified: sent.Modified, ETag: sent.ETag, Attributes: sent.Attributes,
		Content: metadata.Content{Upload: sent.Upload, Checksum: metadata.Checksum{Algorithm: sent.ChecksumAlgorithm, Composite: sent.ChecksumComposite, Sum: sent.Checksum}},
	}
	if v.ID, err = parseStamp(sent.ID); err != nil {
		return v, err
	}
	if v.Revision, err = parseStamp(sent.Revision); err != nil {
		return v, err
	}
	for _, part := range sent.Parts {
		if v.Size += part.Size; part.Size < 0 || v.Size < 0 {
			return v, refusal("a part's size is out of range")
		}
		v.Content.Parts = append(v.Content.Parts, metadata.Part{Size: part.Size, Checksum: part.Checksum})
	}
	switch algorithm, known := checksum.Parse(sent.ChecksumAlgorithm); {
	case sent.IsDeleteMarker != (len(sent.Parts) == 0), len(sent.Parts) > metadata.MaxParts:
		return v, refusal("a version has 1 to %d parts, and a delete marker none", metadata.MaxParts)
	case !validText(sent.ETag, maxETag):
		return v, refusal("the ETag is not plain text")
	case sent.ChecksumAlgorithm != "" && (!known || string(algorithm) != sent.ChecksumAlgorithm):
		return v, refusal("the peer does not know the checksum %.32q: upgrade it", sent.ChecksumAlgorithm)
	}
	return v, nil
}

// parseStamp takes a stamp from any time, so that one from a broken clock keeps no version from its peers. It must
// only leave room above it.
func parseStamp(text string) (metadata.Stamp, error) {
	stamp, ok := metadata.ParseStamp(text)
	if !ok || text[0] > '7' {
		return "", refusal("%.64q is not a version id", text)
	}
	return stamp, nil
}

// stampOf is parseStamp for one that the clock is to follow.
func (s *Service) stampOf(text string) (metadata.Stamp, error) {
	stamp, err := parseStamp(text)
	if lead := stamp.Time().Sub(s.Metadata.Now()); lead > metadata.MaxLead {
		return "", schemas.Errorf(schemas.Refused, "ClockSkew", "a version is stamped %s ahead of this peer's clock", lead.Round(time.Minute))
	}
	return stamp, err
}
