package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// InUseError means that another server holds the data folder.
type InUseError struct {
	Path string
	// PID is the holder's process id, or 0 if it has yet to write it.
	PID int
}

func (e *InUseError) Error() string {
	holder := "another Afterbeat"
	if e.PID != 0 {
		holder += fmt.Sprintf(" (pid %d)", e.PID)
	}
	return fmt.Sprintf("the data folder %q is in use by %s; stop that one, or give each process its own folder with --data-dir", e.Path, holder)
}

// acquire takes the folder's lock. The file is never removed: two processes could then each lock
// their own file of that name.
func acquire(folder string) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(folder, lockFile), os.O_RDWR|os.O_CREATE, privateFile)
	if err != nil {
		return nil, fmt.Errorf("lock the data folder: %w", err)
	}
	taken, err := tryLock(file, syscall.LOCK_EX)
	if err == nil && !taken {
		err = &InUseError{Path: folder, PID: holderPID(file)}
	}
	if err == nil {
		err = writePID(file)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// writePID overwrites before it truncates, so that a restart on a full disk needs no new block.
func writePID(file *os.File) error {
	n, err := file.WriteAt([]byte(strconv.Itoa(os.Getpid())+"\n"), 0)
	if err == nil {
		err = file.Truncate(int64(n))
	}
	if err != nil {
		return fmt.Errorf("lock the data folder: %w", err)
	}
	return nil
}

func holderPID(file *os.File) int {
	text, _ := io.ReadAll(io.LimitReader(file, 32))
	line, _, _ := strings.Cut(string(text), "\n")
	pid, _ := strconv.Atoi(line)
	return pid
}

// tryLock takes a lock that the system releases when the process ends, however it ends.
func tryLock(file *os.File, mode int) (taken bool, err error) {
	err = syscall.Flock(int(file.Fd()), mode|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("lock %q: %w; the data folder needs a file system with flock", file.Name(), err)
	}
	return true, nil
}

// release unlocks before it closes, since a child between fork and exec shares the open file.
func release(file *os.File) error {
	return errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
}
