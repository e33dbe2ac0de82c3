package metadata

import (
	"context"
	"errors"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// MaxParts is the highest part number of an upload.
const MaxParts = 10000

// Upload is a client's multipart upload in progress.
type Upload struct {
	Bucket string
	Key    string
	// ID has the form of a stamp, whose time is when the upload began.
	ID         string
	Pool       string
	Attributes schemas.Attributes
	// Checksum has the algorithm and type that the client asked for, and no sum.
	Checksum Checksum
}

// Initiated returns when the upload began.
func (u Upload) Initiated() time.Time { return Stamp(u.ID).Time() }

// UploadPart is a part of an upload.
type UploadPart struct {
	Part
	Number   int
	ETag     string // without quotes
	Modified time.Time
}

const selectUploads = `SELECT bucket, key, id, pool, attributes, checksum FROM uploads `

func scanUpload(r scanner) (u Upload, err error) {
	err = r.Scan(&u.Bucket, keyColumn{&u.Key}, &u.ID, &u.Pool, fromJSON(&u.Attributes), fromJSON(&u.Checksum))
	return u, err
}

// CreateUpload begins an upload, and returns it with its id and pool.
func (s *Store) CreateUpload(ctx context.Context, u Upload) (Upload, error) {
	err := s.updateKey(ctx, u.Bucket, u.Key, func(t *tx, bucket Bucket, _ keyState) error {
		u.ID, u.Pool = s.clock.name(), bucket.Pool
		return t.run(`INSERT INTO uploads (bucket, key, id, pool, touched, attributes, checksum) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
			u.Bucket, keyBytes(u.Key), u.ID, u.Pool, t.now.UnixMilli(), string(encode(u.Attributes)), string(encode(u.Checksum)))
	})
	return u, err
}

// Upload returns an upload, or ErrNoUpload.
func (s *Store) Upload(ctx context.Context, bucket, key, id string) (Upload, error) {
	return s.read(ctx).upload(bucket, key, id)
}

func (s session) upload(bucket, key, id string) (Upload, error) {
	if _, ok := ParseStamp(id); !ok {
		return Upload{}, ErrNoUpload
	}
	upload, err := scanUpload(s.get(selectUploads+`WHERE bucket = $1 AND key = $2 AND id = $3 AND NOT incoming`, bucket, keyBytes(key), id))
	return upload, orMissing(err, ErrNoUpload)
}

// Uploads returns the uploads in a range, by key and then oldest first. The key r.From starts
// above the id after.
func (s *Store) Uploads(ctx context.Context, r Range, after string) ([]Upload, error) {
	if r.From < r.Prefix {
		after = ""
	}
	return list(s.read(ctx), scanUpload, selectUploads+`WHERE bucket = $1 AND (key, id) > ($2, $5) AND key < $3 AND NOT incoming
		ORDER BY key, id LIMIT $4`, append(r.args(), after)...)
}

// PutPart adds a part to an upload, in place of any with its number.
func (s *Store) PutPart(ctx context.Context, u Upload, part UploadPart, blob NewBlob) error {
	return s.updateKey(ctx, u.Bucket, u.Key, func(t *tx, _ Bucket, _ keyState) error {
		touched, err := t.exec(`UPDATE uploads SET touched = $4 WHERE bucket = $1 AND key = $2 AND id = $3`,
			u.Bucket, keyBytes(u.Key), u.ID, t.now.UnixMilli())
		if err != nil {
			return err
		}
		if touched == 0 {
			return ErrNoUpload
		}
		var replaced string
		found, err := t.get(`SELECT blob FROM upload_parts WHERE upload = $1 AND number = $2`, u.ID, part.Number).found(&replaced)
		if found {
			err = t.dropReference(replaced)
		}
		if err != nil {
			return err
		}
		if err := t.addBlob(blob, u.Bucket, u.Key); err != nil {
			return err
		}
		return t.run(`INSERT INTO upload_parts (upload, number, blob, size, etag, checksum, modified) VALUES ($1, $2, $3, $4, $5, $6, $7)
			ON CONFLICT (upload, number) DO UPDATE SET blob = $3, size = $4, etag = $5, checksum = $6, modified = $7`,
			u.ID, part.Number, part.Blob, part.Size, part.ETag, part.Checksum, part.Modified.UnixMilli())
	})
}

// Parts returns up to limit parts of an upload whose numbers are above after, in order.
func (s *Store) Parts(ctx context.Context, u Upload, after, limit int) ([]UploadPart, error) {
	return s.read(ctx).parts(u, after, limit)
}

func (s session) parts(u Upload, after, limit int) ([]UploadPart, error) {
	return list(s, func(r scanner) (p UploadPart, err error) {
		err = r.Scan(&p.Number, &p.Blob, &p.Size, &p.ETag, &p.Checksum, timeColumn{&p.Modified})
		return p, err
	}, `SELECT number, blob, size, etag, checksum, modified FROM upload_parts WHERE upload = $1 AND number > $2
		ORDER BY number LIMIT $3`, u.ID, after, limit)
}

// AbortUpload ends an upload and lets go of its parts.
func (s *Store) AbortUpload(ctx context.Context, bucket, key, id string) error {
	return s.updateKey(ctx, bucket, key, func(t *tx, _ Bucket, _ keyState) error {
		upload, err := t.upload(bucket, key, id)
		if err != nil {
			return err
		}
		return t.endUpload(upload, nil)
	})
}

// ExpireUploads aborts up to limit uploads that have had no part since before a time, and returns them.
func (s *Store) ExpireUploads(ctx context.Context, before time.Time, limit int) ([]Upload, error) {
	idle, err := list(s.read(ctx), scanUpload, selectUploads+`WHERE touched < $1 ORDER BY touched LIMIT $2`, before.UnixMilli(), limit)
	if err != nil {
		return nil, err
	}
	var expired []Upload
	for _, u := range idle {
		err := s.updateKey(ctx, u.Bucket, u.Key, func(t *tx, _ Bucket, _ keyState) error {
			err := t.get(`SELECT 1 FROM uploads WHERE bucket = $1 AND key = $2 AND id = $3 AND touched < $4`,
				u.Bucket, keyBytes(u.Key), u.ID, before.UnixMilli()).Scan(new(int))
			if err != nil {
				return orMissing(err, ErrNoUpload)
			}
			return t.endUpload(u, nil)
		})
		if err == nil {
			expired = append(expired, u)
		} else if !errors.Is(err, ErrNoUpload) && !errors.Is(err, ErrNoBucket) {
			return expired, err
		}
	}
	return expired, nil
}

// endUpload deletes an upload. The references of the kept parts pass to the caller.
func (t *tx) endUpload(u Upload, kept []Part) error {
	parts, err := t.parts(u, 0, MaxParts)
	if err != nil {
		return err
	}
	unwanted := make(map[string]bool, len(parts))
	for _, part := range parts {
		unwanted[part.Blob] = true
	}
	for _, part := range kept {
		if !unwanted[part.Blob] {
			return ErrPartChanged
		}
		delete(unwanted, part.Blob)
	}
	for _, part := range parts {
		if unwanted[part.Blob] {
			if err := t.dropReference(part.Blob); err != nil {
				return err
			}
		}
	}
	if err := t.run(`DELETE FROM upload_parts WHERE upload = $1`, u.ID); err != nil {
		return err
	}
	return t.run(`DELETE FROM uploads WHERE bucket = $1 AND key = $2 AND id = $3`, u.Bucket, keyBytes(u.Key), u.ID)
}
