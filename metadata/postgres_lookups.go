package metadata

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/jackc/pgx/v5"
)

// lookup is one query, and those who wait for its rows.
type lookup struct {
	query   string
	args    []any
	callers []*caller
}

type caller struct {
	each func(scanner) error
	err  error
	done chan struct{}
}

// lookUp is group commit for reads: whoever arrives during a round trip shares the next, and
// equal queries run once. A query is sent only after all its callers have arrived, so each sees every earlier commit.
func (d *postgresDatabase) lookUp(ctx context.Context, query string, args []any, each func(scanner) error) error {
	c := &caller{each: each, done: make(chan struct{})}
	select {
	case d.lookups <- &lookup{query: d.translate(query), args: asText(args), callers: []*caller{c}}:
		<-c.done
		return c.err
	case <-d.closed:
		return ErrClosed
	case <-ctx.Done():
		return postgresFault(ctx.Err())
	}
}

func joinEqual(all []*lookup) (distinct []*lookup) {
	for _, l := range all {
		at := slices.IndexFunc(distinct, func(other *lookup) bool { return other.query == l.query && reflect.DeepEqual(other.args, l.args) })
		if at < 0 {
			distinct = append(distinct, l)
		} else {
			distinct[at].callers = append(distinct[at].callers, l.callers...)
		}
	}
	return distinct
}

// answer ends every look-up. One that is refused takes the rest of its round trip along, so those go again alone.
func (d *postgresDatabase) answer(batch []*lookup) {
	answered, err := d.pipeline(batch)
	for _, l := range batch[answered:] {
		if len(batch) > 1 && !errors.Is(err, ErrUnavailable) {
			d.answer([]*lookup{l})
		} else {
			l.end(err)
		}
	}
}

func (d *postgresDatabase) pipeline(batch []*lookup) (answered int, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), postgresTimeout)
	defer cancel()
	conn, err := d.pool.Acquire(ctx)
	if err != nil {
		return 0, postgresFault(err)
	}
	defer conn.Release()
	var queries pgx.Batch
	for _, l := range batch {
		queries.Queue(l.query, l.args...)
	}
	results := conn.SendBatch(ctx, &queries)
	defer results.Close()
	for i, l := range batch {
		rows, _ := results.Query() // the rows carry the error
		if err := eachRow(rows, l.share); err != nil {
			return i, d.observe(err)
		}
		l.end(nil)
	}
	return len(batch), nil
}

func (l *lookup) share(row scanner) error {
	for _, c := range l.callers {
		if c.err == nil {
			c.err = c.each(row)
		}
	}
	return nil
}

func (l *lookup) end(err error) {
	for _, c := range l.callers {
		if err != nil {
			c.err = err
		}
		close(c.done)
	}
}
