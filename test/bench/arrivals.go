package main

import (
	"context"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// pollInterval does not blur a timing, as the sink notes the time of each arrival.
const pollInterval = 20 * time.Millisecond

func (s *sink) arrival(key string) (arrival, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	object, ok := s.objects[key]
	return object, ok
}

func (s *sink) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects = map[string]arrival{}
}

// window is when the first and the last of some objects arrived.
type window struct{ first, last time.Time }

// until waits for a condition, for as long as the sink has requests.
func (s *sink) until(ctx context.Context, what string, done func() bool) error {
	for requests, progress := int64(-1), time.Now(); !done(); {
		if now := s.requests.Load(); now != requests {
			requests, progress = now, time.Now()
		}
		if time.Since(progress) > harness.Patience {
			return fmt.Errorf("%s has not arrived, and the sink has had no request for %s", what, harness.Patience)
		}
		if err := sleep(ctx, pollInterval); err != nil {
			return err
		}
	}
	return nil
}

// arrivals waits for the objects.
func (s *sink) arrivals(ctx context.Context, objects []object) ([]arrival, error) {
	arrivals := make([]arrival, len(objects))
	for i, o := range objects {
		key := o.key()
		if err := s.until(ctx, key, func() (ok bool) { arrivals[i], ok = s.arrival(key); return ok }); err != nil {
			return nil, err
		}
	}
	return arrivals, nil
}

// await waits for the objects, and checks that each has the bytes that were sent.
func (s *sink) await(ctx context.Context, objects []object) (window, error) {
	arrivals, err := s.arrivals(ctx, objects)
	if err != nil {
		return window{}, err
	}
	times := window{first: arrivals[0].at, last: arrivals[0].at}
	for i, arrived := range arrivals {
		if err := s.verify(objects[i], arrived.pieces); err != nil {
			return window{}, err
		}
		if arrived.at.Before(times.first) {
			times.first = arrived.at
		}
		if arrived.at.After(times.last) {
			times.last = arrived.at
		}
	}
	return times, nil
}

// verify hashes the object in the pieces that it came in, which are the sender's choice.
func (s *sink) verify(o object, pieces []piece) error {
	var offset int64
	for _, have := range pieces {
		if want, err := s.digest(o.span(offset, have.size)); err != nil || have != want {
			return fmt.Errorf("%s arrived with wrong bytes in the %d from offset %d", o.key(), have.size, offset)
		}
		offset += have.size
	}
	if offset != o.size {
		return fmt.Errorf("%s arrived with %d bytes, not %d", o.key(), offset, o.size)
	}
	return nil
}

func sleep(ctx context.Context, wait time.Duration) error {
	select {
	case <-time.After(wait):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// lastCopyOf returns when the last of some objects arrived. It goes by their bytes, since a copy has a blob's name.
func (s *sink) lastCopyOf(objects []object) (last time.Time, err error) {
	arrived := map[piece]time.Time{}
	s.mu.Lock()
	for _, object := range s.objects {
		arrived[object.pieces[0]] = object.at
	}
	s.mu.Unlock()
	for _, o := range objects {
		want, err := s.digest(o.span(0, o.size))
		at, found := arrived[want]
		if err != nil || !found {
			return last, fmt.Errorf("no copy has the bytes of %s", o.key())
		}
		if at.After(last) {
			last = at
		}
	}
	return last, nil
}
