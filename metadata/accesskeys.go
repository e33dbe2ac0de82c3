package metadata

import (
	"context"
	"time"
)

// AccessKey is a key that an operator has made.
type AccessKey struct {
	ID string
	// Secret is stored as it is, since checking a signature needs it.
	Secret  string
	Name    string
	Created time.Time
	Grant   Grant
}

// Grant is what a key may do. Its JSON is a stored format.
type Grant struct {
	// Service means the backbeat routes, and not S3.
	Service  bool `json:"service,omitempty"`
	ReadOnly bool `json:"readOnly,omitempty"`
	// Buckets is empty for all buckets.
	Buckets []string `json:"buckets,omitempty"`
}

const selectAccessKeys = `SELECT id, secret, name, created, rights FROM access_keys `

func scanAccessKey(r scanner) (k AccessKey, err error) {
	err = r.Scan(&k.ID, &k.Secret, &k.Name, timeColumn{&k.Created}, fromJSON(&k.Grant))
	return k, err
}

// CreateAccessKey stores a key, and returns it with its time.
func (s *Store) CreateAccessKey(ctx context.Context, k AccessKey) (AccessKey, error) {
	k.Created = fromMillis(s.Now().UnixMilli())
	return k, s.update(ctx, func(t *tx) error {
		return t.run(`INSERT INTO access_keys (id, secret, name, created, rights) VALUES ($1, $2, $3, $4, $5)`,
			k.ID, k.Secret, k.Name, k.Created.UnixMilli(), string(encode(k.Grant)))
	})
}

// AccessKey returns a key, or ErrNoAccessKey. It is never cached, so a deletion holds everywhere at once.
func (s *Store) AccessKey(ctx context.Context, id string) (AccessKey, error) {
	key, err := scanAccessKey(s.lookUp(ctx).get(selectAccessKeys+`WHERE id = $1`, id))
	return key, orMissing(err, ErrNoAccessKey)
}

// AccessKeys returns up to limit keys whose ids are above after, in order.
func (s *Store) AccessKeys(ctx context.Context, after string, limit int) ([]AccessKey, error) {
	return list(s.read(ctx), scanAccessKey, selectAccessKeys+`WHERE id > $1 ORDER BY id LIMIT $2`, after, limit)
}

// DeleteAccessKey removes a key, or fails with ErrNoAccessKey.
func (s *Store) DeleteAccessKey(ctx context.Context, id string) error {
	return s.update(ctx, func(t *tx) error {
		deleted, err := t.exec(`DELETE FROM access_keys WHERE id = $1`, id)
		if err == nil && deleted == 0 {
			return ErrNoAccessKey
		}
		return err
	})
}
