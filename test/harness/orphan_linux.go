package harness

import "syscall"

// diesWithParent covers a test that panics or is killed, and so runs no cleanup. The child has its own
// process group, or after a Ctrl-C our SIGTERM would be its second signal and cut its drain short.
func diesWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}
