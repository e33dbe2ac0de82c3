package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"strings"
	"time"
)

// Command is a program to run. Env is its whole environment.
type Command struct {
	Dir  string
	Env  []string
	Args []string
	// Prepare, if set, runs on the thread that then starts the program, to change what that inherits.
	Prepare func() error
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs the command to its end. An exit code above zero is no error.
func (c Command) Run(ctx context.Context) (Result, error) {
	var stdout, stderr bytes.Buffer
	child, err := c.start(ctx, &stdout, &stderr)
	if err != nil {
		return Result{}, err
	}
	<-child.exited
	result := Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: child.cmd.ProcessState.ExitCode()}
	if result.Code < 0 {
		return result, c.failure(result, errors.Join(child.err, ctx.Err()))
	}
	return result, nil
}

// Output runs the command and returns its standard output. It fails unless the exit code is zero.
func (c Command) Output(ctx context.Context) (string, error) {
	result, err := c.Run(ctx)
	if err == nil && result.Code != 0 {
		err = c.failure(result, fmt.Errorf("exit code %d", result.Code))
	}
	return result.Stdout, err
}

func (c Command) failure(result Result, cause error) error {
	return fmt.Errorf("%s: %w\n%s\n%s", strings.Join(c.Args, " "), cause, tail(result.Stdout), tail(result.Stderr))
}

// process is a child that has been started. Its err may be read once exited is closed.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error
}

func (c Command) start(ctx context.Context, stdout, stderr io.Writer) (*process, error) {
	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = c.Dir, stdout, stderr
	cmd.Env = append([]string{}, c.Env...) // nil would pass on ours
	cmd.SysProcAttr, cmd.WaitDelay = diesWithParent(), 10*time.Second
	child := &process{cmd: cmd, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		defer close(child.exited)
		// Linux kills the child when the thread that started it ends, so this one is kept.
		runtime.LockOSThread()
		var err error
		if c.Prepare == nil {
			defer runtime.UnlockOSThread()
		} else {
			err = c.Prepare() // the thread stays locked, and so serves nothing else
		}
		if err == nil {
			err = cmd.Start()
		}
		if started <- err; err == nil {
			child.err = cmd.Wait()
		}
	}()
	return child, <-started
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// tail returns as much of the end of an output as is worth showing with a failure.
func tail(text string) string {
	const limit = 16 << 10
	if len(text) > limit {
		return "[...]" + text[len(text)-limit:]
	}
	return text
}
