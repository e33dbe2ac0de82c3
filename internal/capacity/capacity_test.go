package capacity

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func listenWithRoomForOne(t *testing.T) *Listener {
	socket, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	l := NewListener(socket, 1)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// connect returns the client's end, and where the server's arrives. That is nil if the listener was closed.
func connect(t *testing.T, l *Listener) (net.Conn, <-chan net.Conn) {
	client, err := net.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	accepted := make(chan net.Conn, 1)
	go func() {
		conn, _ := l.Accept()
		accepted <- conn
	}()
	return client, accepted
}

func TestRequestOnAConnectionThatMadeRoomIsNotServed(t *testing.T) {
	l, slots := listenWithRoomForOne(t), NewSlots(1, zerolog.Nop())
	client, accepted := connect(t, l)
	first := <-accepted
	_, accepted = connect(t, l)
	defer (<-accepted).Close()

	_, err := client.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	_, err = slots.Take(ConnContext(t.Context(), first))
	require.ErrorIs(t, err, net.ErrClosed)
	require.Zero(t, slots.Taken())
	require.ErrorIs(t, first.Close(), net.ErrClosed)
	require.Equal(t, 1, l.open)
}

func TestNewConnectionWaitsForAServedOneUntilThatOrTheListenerCloses(t *testing.T) {
	l, slots := listenWithRoomForOne(t), NewSlots(1, zerolog.Nop())
	_, accepted := connect(t, l)
	first := <-accepted
	slot, err := slots.Take(ConnContext(t.Context(), first))
	require.NoError(t, err)
	_, accepted = connect(t, l)
	require.Eventually(t, l.Crowded, time.Minute, time.Millisecond)

	require.NoError(t, first.Close())
	slot.Release()
	second := <-accepted
	defer second.Close()
	require.False(t, l.Crowded())

	_, err = slots.Take(ConnContext(t.Context(), second))
	require.NoError(t, err)
	_, accepted = connect(t, l)
	require.Eventually(t, l.Crowded, time.Minute, time.Millisecond)
	require.NoError(t, l.Close())
	require.Nil(t, <-accepted)
}

func TestLargeDocumentsAreParsedInTurnAndSmallOnesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slot, err := NewSlots(1, zerolog.Nop()).Take(t.Context())
		require.NoError(t, err)
		finish := make(chan error)
		for range parsesAtOnce {
			go func() { assert.NoError(t, slot.Parse(t.Context(), smallDocument+1, func() error { return <-finish })) }()
		}
		synctest.Wait()
		parse := func() error { return io.EOF }
		require.ErrorIs(t, slot.Parse(t.Context(), smallDocument, parse), io.EOF)
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		require.ErrorIs(t, slot.Parse(ctx, smallDocument+1, parse), context.DeadlineExceeded)
		close(finish)
		require.ErrorIs(t, slot.Parse(t.Context(), smallDocument+1, parse), io.EOF)
	})
}
