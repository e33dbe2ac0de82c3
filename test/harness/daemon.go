package harness

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"
)

// Daemon is a command that runs in the background, and may be started again once it has ended.
// The methods that start and stop it must not run beside any other.
type Daemon struct {
	Command
	// Name stands for it in errors.
	Name string
	// LogPath is the file that gets all its output.
	LogPath string

	process *process
}

// Launch starts the command, and does not wait for it to be of use.
func (d *Daemon) Launch() error {
	log, err := os.OpenFile(d.LogPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	child, err := d.start(context.Background(), log, log)
	if err != nil {
		return fmt.Errorf("start %s: %w", d.Name, err)
	}
	d.process = child
	return nil
}

// Running reports whether it has been launched and has not ended.
func (d *Daemon) Running() bool { return d.process != nil && d.process.running() }

// Await returns once ready returns nil. It gives up if the daemon ends first, or after Patience.
func (d *Daemon) Await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	for {
		err := ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-d.process.exited:
			return fmt.Errorf("%s ended with %s before it was ready\n%s", d.Name, d.process.cmd.ProcessState, d.LogTail())
		case <-ctx.Done():
			return fmt.Errorf("%s did not become ready: %w: %w\n%s", d.Name, ctx.Err(), err, d.LogTail())
		}
	}
}

// PID is the process id of the latest start.
func (d *Daemon) PID() int { return d.process.cmd.Process.Pid }

// Signal sends a signal.
func (d *Daemon) Signal(signal syscall.Signal) error { return d.process.cmd.Process.Signal(signal) }

// Terminate sends SIGTERM.
func (d *Daemon) Terminate() error { return d.Signal(syscall.SIGTERM) }

// AwaitExit waits for the daemon to end, and fails unless its exit code is zero.
func (d *Daemon) AwaitExit() error {
	select {
	case <-d.process.exited:
	case <-time.After(Patience):
		// Go answers this signal with the stack of every goroutine.
		_ = d.Signal(syscall.SIGQUIT)
		<-d.process.exited
	}
	if d.process.err != nil {
		return fmt.Errorf("%s did not end cleanly: %w\n%s", d.Name, d.process.err, d.LogTail())
	}
	return nil
}

// Stop ends the daemon with SIGTERM.
func (d *Daemon) Stop() error {
	if err := d.Terminate(); err != nil {
		return fmt.Errorf("stop %s: %w\n%s", d.Name, err, d.LogTail())
	}
	return d.AwaitExit()
}

// Kill ends the daemon with SIGKILL, if it is running.
func (d *Daemon) Kill() {
	if d.process != nil {
		_ = d.process.cmd.Process.Kill()
		<-d.process.exited
	}
}

// Log returns all that the daemon has printed, over all its starts.
func (d *Daemon) Log() (string, error) {
	text, err := os.ReadFile(d.LogPath)
	return string(text), err
}

// LogTail returns the end of the log, to show with a failure.
func (d *Daemon) LogTail() string {
	text, err := d.Log()
	if err != nil {
		return err.Error()
	}
	return tail(text)
}
