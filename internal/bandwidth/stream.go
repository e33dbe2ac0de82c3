package bandwidth

import (
	"context"
	"io"
	"sync"
	"time"
)

const (
	// maxChunk is the most that takes one place in line. It is above the size of the bodies that a backend
	// reads whole before it sends them. Paid for side by side, those would all leave at the same moment.
	maxChunk = 256 << 10
	// maxSilence is how long a stream waits before it is lent a byte, which shows the site and the
	// backend's watchdog that it is alive.
	maxSilence = time.Second
)

// stream reads a chunk of its body, and hands it on as it is paid for. It has no WriteTo, which would
// run on past a limit that is set meanwhile, and which no backend would call.
type stream struct {
	ctx  context.Context
	rate func() int64
	body io.ReadCloser
	lane *lane

	// held is what has been read and not handed on, and err is what follows it.
	held, buffer []byte
	err          error

	// mu guards the rest, since net/http may close a body during a Read.
	mu             sync.Mutex
	ticket         *ticket
	seated, closed bool
}

func (s *stream) Read(p []byte) (int, error) {
	switch {
	case len(p) == 0:
		return 0, nil
	case len(s.held) > 0:
		return s.handOn(p)
	case s.err != nil:
		return 0, s.err
	case s.rate() == 0:
		return s.body.Read(p)
	}
	chunk := s.fill(p[:min(len(p), maxChunk)])
	if len(chunk) == 0 {
		return 0, s.err
	}
	if !s.queue(len(chunk)) {
		return len(chunk), s.err
	}
	s.buffer = append(s.buffer[:0], chunk...)
	s.held = s.buffer
	return s.handOn(p)
}

// fill drops the bytes that come with a failure, so that a site never gets the whole of a body that failed.
func (s *stream) fill(p []byte) []byte {
	var filled int
	for filled < len(p) && s.err == nil {
		var n int
		n, s.err = s.body.Read(p[filled:])
		filled += n
	}
	if s.err != nil && s.err != io.EOF { //nolint:errorlint // a Reader returns it bare
		return nil
	}
	return p[:filled]
}

// queue charges for a chunk, and reports whether it has to wait.
func (s *stream) queue(size int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return true
	}
	s.ticket = s.lane.charge(int64(size), s.rate)
	return s.ticket != nil
}

func (s *stream) handOn(p []byte) (int, error) {
	silence := time.NewTimer(maxSilence)
	defer silence.Stop()
	for {
		s.mu.Lock()
		t, closed := s.ticket, s.closed
		s.mu.Unlock()
		if closed {
			return s.fail(io.ErrClosedPipe)
		}
		if paid := len(s.held) - int(s.lane.unpaid(t)); paid > 0 {
			n := copy(p, s.held[:paid])
			s.held = s.held[n:]
			return n, nil
		}
		select {
		case <-t.paid:
		case <-silence.C:
			s.lane.lend(t)
		case <-s.ctx.Done():
			s.lane.withdraw(t)
			return s.fail(context.Cause(s.ctx))
		}
	}
}

func (s *stream) fail(err error) (int, error) {
	s.held, s.err = nil, err
	return 0, err
}

// Close gives up the stream's seat and its place in line. It may be called again if the body's may.
func (s *stream) Close() error {
	s.mu.Lock()
	if s.ticket != nil {
		s.lane.withdraw(s.ticket)
		signal(s.ticket.paid)
	}
	if s.seated {
		s.lane.seats.release()
	}
	s.seated, s.closed = false, true
	s.mu.Unlock()
	return s.body.Close()
}
