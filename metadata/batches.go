package metadata

import (
	"runtime"
	"sync"
	"time"
)

// maxBatch bounds how many callers share a batch, and so how long the first of them waits.
const maxBatch = 256

// overlapAfter is how long a batch has the database to itself. Batches that always ran side by side would be
// small, and each has its own round trips and commit. One that waits for a lock must not hold up the rest.
const overlapAfter = 25 * time.Millisecond

// serveBatches starts workers that serve what arrives, until closing is closed. Whoever arrives during a batch shares
// the next, so a lone caller does not wait.
func serveBatches[T any](workers *sync.WaitGroup, count int, waiting <-chan T, closing <-chan struct{}, serve func([]T)) {
	turn := make(chan struct{}, 1)
	pass := func() { <-turn }
	for range count {
		workers.Go(func() {
			for {
				turn <- struct{}{}
				batch := gather(waiting, closing)
				if batch == nil {
					pass()
					return
				}
				overlap := time.AfterFunc(overlapAfter, pass)
				if serve(batch); overlap.Stop() {
					pass()
				}
			}
		})
	}
}

// gather waits for a caller, and adds the others who are waiting. It returns nil once closing is closed.
func gather[T any](waiting <-chan T, closing <-chan struct{}) (batch []T) {
	select {
	case first := <-waiting:
		batch = append(batch, first)
	case <-closing:
		return nil
	}
	// On a busy machine, those who are about to call get to join. On an idle one this returns at once.
	runtime.Gosched()
	for len(batch) < maxBatch {
		select {
		case next := <-waiting:
			batch = append(batch, next)
		default:
			return batch
		}
	}
	return batch
}
