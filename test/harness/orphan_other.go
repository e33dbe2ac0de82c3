//go:build !linux

package harness

import "syscall"

// diesWithParent can ask for nothing here, so a child outlives a test that runs no cleanup.
func diesWithParent() *syscall.SysProcAttr { return nil }
