// Afterbeat is an S3 gateway that replicates every object version to other sites. This package owns
// the command line: one file a subcommand, which wires the packages that do the work.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

func main() {
	// Room for both signals, should they arrive together.
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, stop := context.WithCancel(context.Background())
	exited := make(chan int)
	go func() { exited <- run(ctx, programName(os.Args[0]), os.Args[1:], os.Stdout, os.Stderr) }()
	for {
		select {
		case code := <-exited:
			stop()
			os.Exit(code)
		case <-signals:
			if ctx.Err() != nil {
				// This is as safe as a crash: what was acknowledged is durable.
				fmt.Fprintln(os.Stderr, "afterbeat: stopped at once by a second signal")
				os.Exit(exitFailed)
			}
			stop()
		}
	}
}

// programName is how the user started the program, so that the commands it suggests can be pasted.
// The path that go run gives is gone by then.
func programName(started string) string {
	if strings.Contains(started, "/go-build") {
		return "afterbeat"
	}
	return started
}

// outliveReaders keeps the process alive when its output's reader ends. Ctrl-C ends a whole pipeline,
// and the next line written would otherwise kill a command that has yet to drain or clean up.
func outliveReaders() { signal.Ignore(syscall.SIGPIPE) }
