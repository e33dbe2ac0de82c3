package metadata

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Placement is the blobs of a pool whose good copies are on exactly one set of locations.
type Placement struct {
	Pool string
	On   []string
	// Used is false for those that wait for collection.
	Used bool
	schemas.Amount
}

// Placements returns all that have blobs, by pool and set. Their number does not grow with the blobs'.
func (s *Store) Placements(ctx context.Context) ([]Placement, error) { return s.read(ctx).placements() }

func (s session) placements() ([]Placement, error) {
	return list(s, func(r scanner) (p Placement, err error) {
		var placed string
		err = r.Scan(&p.Pool, &placed, &p.Used, &p.Count, &p.Bytes)
		p.On = splitPlaced(placed)
		return p, err
	}, `SELECT pool, placed, used, blobs, bytes FROM placements WHERE blobs > 0 ORDER BY pool, placed, used`)
}

// FirstWritten returns when the first of a placement's blobs by name was written, or zero if it has none by now.
func (s *Store) FirstWritten(ctx context.Context, p Placement) (written time.Time, err error) {
	var first sql.NullInt64
	err = s.read(ctx).get(`SELECT MIN(created) FROM copies WHERE blob = (SELECT name FROM blobs WHERE pool = $1 AND placed = $2 AND refs > 0 ORDER BY name LIMIT 1)`,
		p.Pool, joinPlaced(p.On)).Scan(&first)
	if first.Valid {
		written = fromMillis(first.Int64)
	}
	return written, err
}

type placementName struct {
	pool, placed string
	used         bool
}

// place notes that n blobs of a size have come to a placement, or left it if n is negative.
func (t *tx) place(name placementName, n, size int64) {
	amount := t.placed[name]
	amount.Add(schemas.Amount{Count: n, Bytes: n * size})
	t.placed[name], t.wrote = amount, true
}

func (t *tx) replace(from, to placementName, size int64) {
	t.place(from, -1, size)
	t.place(to, 1, size)
}

// savePlacements adds up all the writes of a transaction in one update for each placement.
func (t *tx) savePlacements() error {
	for _, name := range slices.SortedFunc(maps.Keys(t.placed), func(a, b placementName) int {
		return cmp.Or(cmp.Compare(a.pool, b.pool), cmp.Compare(a.placed, b.placed), cmp.Compare(strconv.FormatBool(a.used), strconv.FormatBool(b.used)))
	}) {
		if amount := t.placed[name]; amount != (schemas.Amount{}) {
			err := t.run(`INSERT INTO placements (pool, placed, used, blobs, bytes) VALUES ($1, $2, $3, $4, $5)
				ON CONFLICT (pool, placed, used) DO UPDATE SET blobs = placements.blobs + $4, bytes = placements.bytes + $5`,
				name.pool, name.placed, name.used, amount.Count, amount.Bytes)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
