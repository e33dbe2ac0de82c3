package metadata

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// signalGap is the least time between two signals of one process.
	signalGap = 2 * time.Millisecond
	// leadPoll is how often a standby asks for the lock, and a leader sees that it still has it.
	leadPoll = time.Second
	// leadPatience is how long a leader waits for the server's answer before it steps down. The
	// server waits longer for a silent leader, so the leader has stopped by the time another starts.
	leadPatience   = 3 * time.Second
	serverPatience = "8s"
)

func (d *postgresDatabase) signal() {
	select {
	case d.signals <- struct{}{}:
	default:
	}
}

// sendSignals wakes the populator. NOTIFY takes one lock for the whole server until its transaction
// has committed, so it is sent apart from the writes, which would otherwise commit one at a time.
// A lost signal costs only the wait for the populator's next poll.
func (d *postgresDatabase) sendSignals(ctx context.Context) {
	for {
		select {
		case <-d.signals:
			sending, cancel := context.WithTimeout(ctx, leadPatience)
			_, _ = d.pool.Exec(sending, `SELECT set_config('synchronous_commit', 'off', true), pg_notify('afterbeat_changes', '')`)
			cancel()
			time.Sleep(signalGap)
		case <-ctx.Done():
			return
		}
	}
}

// lead holds an advisory lock on a connection of its own, so the lock ends with the connection.
func (d *postgresDatabase) lead(ctx context.Context, role string, signalled func(), work func(context.Context)) error {
	conn, err := pgx.ConnectConfig(ctx, d.pool.Config().ConnConfig)
	if err != nil {
		return postgresFault(err)
	}
	defer func() {
		closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), leadPatience)
		defer cancel()
		_ = conn.Close(closing) // it is closed either way
	}()
	if err := awaitLock(ctx, conn, role); err != nil {
		return err
	}

	// The lock is watched until work has returned, which may be a while after ctx has ended.
	leading, stepDown := context.WithCancelCause(ctx)
	defer stepDown(nil)
	watching, stopWatching := context.WithCancel(context.WithoutCancel(ctx))
	var lost error
	var watcher sync.WaitGroup
	watcher.Go(func() {
		if err := watchLock(watching, conn, signalled); watching.Err() == nil {
			lost = fmt.Errorf("%w: %w", ErrLeadLost, err)
			stepDown(lost)
		}
	})
	work(leading)
	stopWatching()
	watcher.Wait()
	return lost
}

func awaitLock(ctx context.Context, conn *pgx.Conn, role string) error {
	if err := ask(ctx, conn, `SET idle_session_timeout = '`+serverPatience+`'`); err != nil {
		return err
	}
	for {
		asking, cancel := context.WithTimeout(ctx, leadPatience)
		var held bool
		err := conn.QueryRow(asking, `SELECT pg_try_advisory_lock(`+advisoryKey+`)`, "role "+role).Scan(&held)
		cancel()
		switch {
		case err != nil:
			return postgresFault(err)
		case held:
			return ask(ctx, conn, `LISTEN afterbeat_changes`)
		}
		select {
		case <-time.After(leadPoll):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// watchLock passes signals on, and returns when the connection can no longer be trusted or ctx ends.
func watchLock(ctx context.Context, conn *pgx.Conn, signalled func()) error {
	for {
		waiting, cancel := context.WithTimeout(ctx, leadPoll)
		_, err := conn.WaitForNotification(waiting)
		for ; err == nil; _, err = conn.WaitForNotification(waiting) {
			signalled()
		}
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return postgresFault(err)
		}
		if err := ask(ctx, conn, `SELECT 1`); err != nil {
			return err
		}
	}
}

func ask(ctx context.Context, conn *pgx.Conn, statement string) error {
	ctx, cancel := context.WithTimeout(ctx, leadPatience)
	defer cancel()
	_, err := conn.Exec(ctx, statement)
	return postgresFault(err)
}
