package metadata

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

// Change is a row of the change log: a message that has committed and is yet to be published.
type Change struct {
	ID    int64
	Topic schemas.Topic
	Key   []byte
	Value []byte
}

// EntryChange returns the message that tells a site's processors to look at a key.
func EntryChange(site, bucket, key string) Change {
	return Change{Topic: schemas.TopicReplication, Key: schemas.RecordKey(bucket, key), Value: encode(schemas.NewEntry(site, bucket, key))}
}

func (t *tx) logEntry(site, bucket, key string) error {
	return t.log(schemas.TopicReplication, bucket, key, encode(schemas.NewEntry(site, bucket, key)))
}

func (t *tx) log(topic schemas.Topic, bucket, key string, value []byte) error {
	t.logged = true
	return t.run(`INSERT INTO changes (topic, record_key, value) VALUES ($1, $2, $3)`, string(topic), schemas.RecordKey(bucket, key), value)
}

// Changed receives after this process has committed new changes, and while it leads, after another
// has. A signal may be lost, so poll as well. It has one receiver.
func (s *Store) Changed() <-chan struct{} { return s.changed }

func (s *Store) wake() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Changes returns the oldest rows of the change log. There is no cursor: a row stays until
// Published names it, so one that commits late is still found.
func (s *Store) Changes(ctx context.Context, limit int) ([]Change, error) {
	return list(s.read(ctx), func(r scanner) (c Change, err error) {
		err = r.Scan(&c.ID, &c.Topic, &c.Key, &c.Value)
		return c, err
	}, `SELECT id, topic, record_key, value FROM changes ORDER BY id LIMIT $1`, limit)
}

// Published deletes exactly the rows with the given ids, which are in order, and parks those that
// the broker rejected.
func (s *Store) Published(ctx context.Context, ids, rejected []int64) error {
	return s.update(ctx, func(t *tx) error {
		for start, i := 0, 0; i < len(ids); i++ {
			// A run of consecutive ids has no room for a row that we have not seen.
			if i+1 == len(ids) || ids[i+1] != ids[i]+1 {
				if err := t.run(`DELETE FROM changes WHERE id BETWEEN $1 AND $2`, ids[start], ids[i]); err != nil {
					return err
				}
				start = i + 1
			}
		}
		for _, id := range rejected {
			err := t.run(`INSERT INTO parked_changes (topic, record_key, value) SELECT topic, record_key, value FROM changes WHERE id = $1`, id)
			if err != nil {
				return err
			}
			if err := t.run(`DELETE FROM changes WHERE id = $1`, id); err != nil {
				return err
			}
		}
		return nil
	})
}

// Unpark puts the parked changes back into the change log.
func (s *Store) Unpark(ctx context.Context) error {
	return s.update(ctx, func(t *tx) error {
		err := t.run(`INSERT INTO changes (topic, record_key, value) SELECT topic, record_key, value FROM parked_changes ORDER BY id`)
		if err != nil {
			return err
		}
		return t.run(`DELETE FROM parked_changes`)
	})
}

// Unpublished returns how many changes wait to be published and how many are parked. To keep the
// cost flat, each count stops at schemas.MaxUnpublished.
func (s *Store) Unpublished(ctx context.Context) (waiting, parked int64, err error) {
	err = s.read(ctx).get(`SELECT (SELECT COUNT(*) FROM (SELECT 1 FROM changes LIMIT $1) w),
		(SELECT COUNT(*) FROM (SELECT 1 FROM parked_changes LIMIT $1) p)`, schemas.MaxUnpublished).Scan(&waiting, &parked)
	return waiting, parked, err
}
