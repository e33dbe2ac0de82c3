package processor

import "time"

const (
	firstBackoff = 200 * time.Millisecond
	maxBackoff   = 5 * time.Second
	// maxRefusalBackoff is short because a refusal should soon become FAILED, which is seen.
	maxRefusalBackoff = time.Second
)

// backoff is the wait after a number of failures in a row. It doubles up to limit, and jitter,
// which returns a number in [0, 1), takes up to half of it off.
func backoff(failures int, limit time.Duration, jitter func() float64) time.Duration {
	const enoughDoublings = 10
	delay := min(firstBackoff<<min(failures-1, enoughDoublings), limit)
	return delay - time.Duration(jitter()*float64(delay)/2)
}
