package metadata

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Version is one write or delete marker of a key.
type Version struct {
	Bucket string
	Key    string
	ID     Stamp
	// Revision equals ID until the tags are edited.
	Revision     Stamp
	Null         bool
	DeleteMarker bool
	// FromPeer means that it was written at a peer. A listing leaves it out.
	FromPeer bool
	// Latest is whether it was the key's current version when it was read.
	Latest   bool
	Size     int64
	ETag     string // without quotes
	Modified time.Time

	Attributes schemas.Attributes
	Content    Content
}

// PublicID returns the id that S3 clients know the version by.
func (v Version) PublicID() string {
	if v.Null {
		return schemas.NullVersion
	}
	return string(v.ID)
}

// Content says where a version's bytes are. Its JSON is a stored format.
type Content struct {
	Pool  string `json:"pool,omitempty"`
	Parts []Part `json:"parts,omitempty"`
	// Upload is the id of the multipart upload that made the parts, or empty for a single write.
	Upload   string   `json:"upload,omitempty"`
	Checksum Checksum `json:"checksum,omitzero"`
}

// Part is one blob of a version.
type Part struct {
	Blob string `json:"blob"`
	Size int64  `json:"size"`
	// Checksum is in the algorithm of the version's, and only kept for a multipart upload.
	Checksum []byte `json:"checksum,omitempty"`
}

// Checksum is the S3 checksum of a version, if it has one.
type Checksum struct {
	Algorithm string `json:"algorithm,omitempty"`
	// Composite means that Sum is the checksum of the parts' checksums, not of the bytes.
	Composite bool   `json:"composite,omitempty"`
	Sum       []byte `json:"sum,omitempty"`
}

const (
	versionColumns = `v.bucket, v.key, v.id, v.revision, v.is_null, v.is_marker, v.id = k.current_id, v.size, v.etag, v.modified`
	wholeVersion   = versionColumns + `, v.attributes, v.content, v.is_replica`

	lookupKey    = ` {lookup keys k: k.bucket = v.bucket AND k.key = v.key} `
	fromVersions = ` FROM versions v` + lookupKey
	fromCurrent  = ` FROM keys k {lookup versions v: v.bucket = k.bucket AND v.key = k.key AND v.id = k.current_id} `
	fromNull     = ` FROM keys k {lookup versions v: v.bucket = k.bucket AND v.key = k.key AND v.id = k.null_id} `
)

func (v *Version) columns() []any {
	return []any{&v.Bucket, keyColumn{&v.Key}, &v.ID, &v.Revision, &v.Null, &v.DeleteMarker, &v.Latest, &v.Size, &v.ETag, timeColumn{&v.Modified}}
}

func (v *Version) wholeColumns() []any {
	return append(v.columns(), fromJSON(&v.Attributes), fromJSON(&v.Content), &v.FromPeer)
}

func scanVersion(r scanner) (v Version, err error) {
	err = r.Scan(v.wholeColumns()...)
	return v, err
}

// Version returns a version by its id or by schemas.NullVersion, or ErrNoVersion. With an empty id it
// returns the current one, which may be a delete marker, or ErrNoKey.
func (s *Store) Version(ctx context.Context, bucket, key, id string) (Version, error) {
	if w := s.fresh.ofKey(bucket, key); w != nil && string(w.Version.ID) == id {
		return w.Version, nil
	}
	return s.lookUp(ctx).version(bucket, key, id)
}

func (s session) version(bucket, key, id string) (Version, error) {
	const ofKey = `WHERE k.bucket = $1 AND k.key = $2`
	var r row
	missing := ErrNoVersion
	switch id {
	case "":
		r, missing = s.get(`SELECT `+wholeVersion+fromCurrent+ofKey, bucket, keyBytes(key)), ErrNoKey
	case schemas.NullVersion:
		r = s.get(`SELECT `+wholeVersion+fromNull+ofKey, bucket, keyBytes(key))
	default:
		r = s.get(`SELECT `+wholeVersion+fromVersions+`WHERE v.bucket = $1 AND v.key = $2 AND v.id = $3`, bucket, keyBytes(key), id)
	}
	version, err := scanVersion(r)
	return version, orMissing(err, missing)
}

// Range selects the keys of a bucket that begin with Prefix and are not below From.
type Range struct {
	Bucket string
	Prefix string
	From   string
	Limit  int
}

func (r Range) args() []any {
	return []any{r.Bucket, keyBytes(max(r.From, r.Prefix)), keyBytes(prefixEnd(r.Prefix)), r.Limit}
}

// scanListed leaves out the attributes and content, which a listing does not show.
func scanListed(r scanner) (v Version, err error) {
	err = r.Scan(v.columns()...)
	return v, err
}

// Objects returns the current versions in a range that are no delete markers, by key, without
// their revisions, attributes and content.
func (s *Store) Objects(ctx context.Context, r Range) ([]Version, error) {
	return list(s.read(ctx), func(row scanner) (Version, error) {
		v := Version{Bucket: r.Bucket, Latest: true}
		err := row.Scan(keyColumn{&v.Key}, &v.ID, &v.Null, &v.Size, &v.ETag, timeColumn{&v.Modified})
		return v, err
	}, `SELECT key, current_id, current_id = null_id, current_size, current_etag, current_modified FROM keys
		WHERE visible AND bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`, r.args()...)
}

// Versions returns all versions in a range, by key and then newest first, without their attributes
// and content. If before is set, the key r.From starts below that id.
func (s *Store) Versions(ctx context.Context, r Range, before Stamp) ([]Version, error) {
	var versions []Version
	if before != "" && r.From >= r.Prefix && r.From < prefixEnd(r.Prefix) {
		var err error
		versions, err = list(s.read(ctx), scanListed, `SELECT `+versionColumns+fromVersions+`WHERE v.bucket = $1 AND v.key = $2 AND v.id < $3
			ORDER BY v.id DESC LIMIT $4`, r.Bucket, keyBytes(r.From), before, r.Limit)
		if err != nil {
			return nil, err
		}
		r.From, r.Limit = r.From+"\x00", r.Limit-len(versions)
	}
	rest, err := list(s.read(ctx), scanListed, `SELECT `+versionColumns+fromVersions+`WHERE v.bucket = $1 AND v.key >= $2 AND v.key < $3
		ORDER BY v.key, v.id DESC LIMIT $4`, r.args()...)
	return append(versions, rest...), err
}
