package harness

import "syscall"

// diesWithParent covers a test that panics or is killed, and so runs no cleanup.
func diesWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
