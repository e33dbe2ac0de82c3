package syncs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Judge is given a link to the file or folder that the child is about to sync, and returns the error that the call
// is to fail with, or 0 to let it go ahead. The child waits for it, and it gets one call at a time.
type Judge func(link string) unix.Errno

// notice and verdict are struct seccomp_notif and struct seccomp_notif_resp.
type notice struct {
	id     uint64
	thread uint32
	_      [5]uint32
	args   [6]uint64
}

type verdict struct {
	id    uint64
	_     int64
	errno int32
	flags uint32
}

// Intercept returns a harness.Command's Prepare. It puts a seccomp filter on the thread that starts the child, which inherits it.
func Intercept(t testing.TB, judge Judge) func() error {
	ctx, stop := context.WithCancel(context.Background())
	var listeners sync.WaitGroup
	t.Cleanup(func() {
		stop()
		listeners.Wait()
	})
	return func() error {
		listener, err := filterThread()
		if err != nil {
			return fmt.Errorf("intercept fsync with seccomp: %w", err)
		}
		listeners.Go(func() {
			if err := errors.Join(serve(ctx, listener, judge), unix.Close(listener)); err != nil {
				t.Errorf("intercept fsync: %v", err)
			}
		})
		return nil
	}
}

func filterThread() (listener int, err error) {
	const equals, answer = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the number of the call
		{Code: equals, K: unix.SYS_FSYNC, Jt: 2},
		{Code: equals, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: answer, K: unix.SECCOMP_RET_ALLOW},
		{Code: answer, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return 0, err
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return 0, errno
	}
	return int(fd), nil
}

// serve answers until the child or the test has ended.
func serve(ctx context.Context, listener int, judge Judge) error {
	const pollMillis = 50
	for ctx.Err() == nil {
		waiting := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		switch _, err := unix.Poll(waiting, pollMillis); {
		case err != nil && !errors.Is(err, unix.EINTR):
			return err
		case waiting[0].Revents&unix.POLLIN != 0:
			if err := answer(listener, judge); err != nil {
				return err
			}
		case waiting[0].Revents&unix.POLLHUP != 0:
			return nil
		}
	}
	return nil
}

func answer(listener int, judge Judge) error {
	var call notice
	errno := control(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call))
	if errno == 0 {
		reply := verdict{id: call.id, errno: -int32(judge(fmt.Sprintf("/proc/%d/fd/%d", call.thread, call.args[0])))}
		if reply.errno == 0 {
			reply.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
		}
		errno = control(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&reply))
	}
	// ENOENT means that a signal has interrupted the child's call, which it then makes again.
	if errno != 0 && errno != unix.ENOENT {
		return errno
	}
	return nil
}

func control(listener int, request uintptr, argument unsafe.Pointer) unix.Errno {
	for {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), request, uintptr(argument)); errno != unix.EINTR {
			return errno
		}
	}
}
