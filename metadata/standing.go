package metadata

import (
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Standing is a version, without its content, and its replica at one site.
type Standing struct {
	Version
	// Replica has no status if the version was never owed to the site.
	Replica Replica
}

// Standings returns the keys of a range, each with all its versions, newest first. The range's limit
// counts versions, and is exceeded to finish the last key. A replica may have been read later than its version.
func (s *Store) Standings(ctx context.Context, r Range, site string) ([][]Standing, error) {
	q := s.read(ctx)
	keys, err := list(q, func(row scanner) (key string, err error) {
		err = row.Scan(keyColumn{&key})
		return key, err
	}, `SELECT key FROM versions WHERE bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`, r.args()...)
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	page, err := q.standings(r.Bucket, keys[0], keys[len(keys)-1], site)
	if err == nil && len(page) == 0 {
		// They were removed meanwhile, which does not mean that the range is at its end.
		r.From = keys[len(keys)-1] + "\x00"
		return s.Standings(ctx, r, site)
	}
	return page, err
}

// KeyStandings is Standings for one key.
func (s *Store) KeyStandings(ctx context.Context, bucket, key, site string) ([]Standing, error) {
	page, err := s.read(ctx).standings(bucket, key, key, site)
	return slices.Concat(page...), err
}

func (s session) standings(bucket, first, last, site string) (page [][]Standing, err error) {
	versions, err := list(s, func(r scanner) (v Standing, err error) {
		err = r.Scan(append(v.columns(), fromJSON(&v.Attributes))...)
		return v, err
	}, `SELECT `+versionColumns+`, v.attributes`+fromVersions+`WHERE v.bucket = $1 AND v.key >= $2 AND v.key <= $3 ORDER BY v.key, v.id DESC`,
		bucket, keyBytes(first), keyBytes(last))
	if err != nil {
		return nil, err
	}
	type name struct {
		key string
		id  Stamp
	}
	places := make(map[name]*Standing, len(versions))
	for start, i := 0, 0; i < len(versions); i++ {
		places[name{versions[i].Key, versions[i].ID}] = &versions[i]
		if i+1 == len(versions) || versions[i+1].Key != versions[i].Key {
			page, start = append(page, versions[start:i+1:i+1]), i+1
		}
	}
	// The site is compared in a form that no index serves: those that begin with it hold all of the site's keys.
	return page, s.query(s.ctx, selectReplicas+`WHERE bucket = $1 AND key >= $2 AND key <= $3 AND site || '' = $4`,
		[]any{bucket, keyBytes(first), keyBytes(last), site}, func(row scanner) error {
			r, err := scanReplica(row)
			if place := places[name{r.Key, r.Version}]; place != nil {
				place.Replica = r
			}
			return err
		})
}

// Measure counts about limit versions of a range, or with currentOnly those that are current. It returns
// where to go on, or empty at the end. A key at the end of a page may be counted in part.
func (s *Store) Measure(ctx context.Context, r Range, currentOnly bool) (amount schemas.Amount, next string, err error) {
	query := `SELECT key, size FROM versions WHERE bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`
	if currentOnly {
		query = `SELECT k.key, v.size` + fromCurrent + `WHERE k.bucket = $1 AND k.key >= $2 AND k.key < $3 ORDER BY k.key LIMIT $4`
	}
	err = s.database.query(ctx, query, r.args(), func(row scanner) error {
		var size int64
		err := row.Scan(keyColumn{&next}, &size)
		amount.Add(schemas.Amount{Count: 1, Bytes: size})
		return err
	})
	if amount.Count < int64(r.Limit) {
		return amount, "", err
	}
	return amount, next + "\x00", err
}

// PendingIn counts up to the range's limit of its replicas that have been PENDING at a site since a time or longer.
func (s *Store) PendingIn(ctx context.Context, r Range, site string, since time.Time) (amount schemas.Amount, err error) {
	err = s.read(ctx).get(`SELECT COUNT(*), CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM (SELECT size FROM replicas
		WHERE site = $5 AND status = 'PENDING' AND bucket = $1 AND key >= $2 AND key < $3 AND owed_at + 0 <= $6 ORDER BY bucket, key, version LIMIT $4) p`,
		append(r.args(), site, since.UnixMilli())...).Scan(&amount.Count, &amount.Bytes)
	return amount, err
}
