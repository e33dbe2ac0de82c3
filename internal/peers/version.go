package peers

import (
	"time"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxLead is how far ahead of our clock a peer's stamp may be. Later writes of the key are stamped above
// it, so one from a broken clock would stay with us. It is well above what a signature allows.
const maxLead = time.Hour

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
	if v.ID, err = s.stampOf(sent.ID); err != nil {
		return v, err
	}
	if v.Revision, err = s.stampOf(sent.Revision); err != nil {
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

func (s *Service) stampOf(text string) (metadata.Stamp, error) {
	stamp, ok := metadata.ParseStamp(text)
	if !ok {
		return "", refusal("%.64q is not a version id", text)
	}
	if lead := stamp.Time().Sub(s.Metadata.Now()); lead > maxLead {
		return "", schemas.Errorf(schemas.Refused, "ClockSkew", "the version is stamped %s ahead of the peer's clock: set both clocks, and retry once that time has come", lead.Round(time.Minute))
	}
	return stamp, nil
}
