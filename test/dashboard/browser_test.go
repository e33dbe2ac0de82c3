//go:build integration

package dashboard

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// params are the arguments of a DevTools command, which differ with each.
type params map[string]any

// message is an answer or an event of the DevTools protocol.
type message struct {
	ID      int    `json:"id"`
	Session string `json:"sessionId"`
	Method  string
	Params  json.RawMessage
	Result  json.RawMessage
	Error   *struct{ Message string }
}

// browser is Chromium, spoken to over a pair of pipes. It opens no port, and ends when they close.
type browser struct {
	process  *exec.Cmd
	commands *os.File
	ended    chan struct{}

	mu      sync.Mutex
	lastID  int
	waiting map[int]chan message
	events  map[string][]message
}

func launch(dir string) (*browser, error) {
	args := []string{
		"--headless", "--remote-debugging-pipe", "--user-data-dir=" + filepath.Join(dir, "chromium"),
		"--no-first-run", "--disable-gpu", "--disable-dev-shm-usage", "--disable-extensions", "--disable-default-apps",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-breakpad",
		"--disable-domain-reliability", "--metrics-recording-only", "--no-pings", "--password-store=basic",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // Chromium does not start as root otherwise
	}
	theirCommands, commands, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirCommands.Close()
	answers, theirAnswers, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, commands.Close())
	}
	defer theirAnswers.Close()

	process := exec.Command("chromium-headless-shell", args...)
	process.Env = []string{"HOME=" + dir, "PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8"}
	process.ExtraFiles = []*os.File{theirCommands, theirAnswers}
	if err := process.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("%w; test/integration/install provides it", err), commands.Close(), answers.Close())
	}
	b := &browser{process: process, commands: commands, ended: make(chan struct{}), waiting: map[int]chan message{}, events: map[string][]message{}}
	go b.read(answers)
	return b, nil
}

func (b *browser) read(answers *os.File) {
	defer close(b.ended)
	defer answers.Close()
	for reader := bufio.NewReader(answers); ; {
		text, err := reader.ReadBytes(0)
		var got message
		if err != nil || json.Unmarshal(text[:len(text)-1], &got) != nil {
			return
		}
		b.mu.Lock()
		if caller, ok := b.waiting[got.ID]; ok {
			caller <- got
			delete(b.waiting, got.ID)
		} else {
			b.events[got.Session] = append(b.events[got.Session], got)
		}
		b.mu.Unlock()
	}
}

// call runs a command in a tab's session, or in the browser's if that is empty.
func (b *browser) call(session, method string, arguments params) (json.RawMessage, error) {
	answer := make(chan message, 1)
	b.mu.Lock()
	b.lastID++
	b.waiting[b.lastID] = answer
	text, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  params `json:"params,omitempty"`
	}{b.lastID, session, method, arguments})
	b.mu.Unlock()
	if err == nil {
		_, err = b.commands.Write(append(text, 0))
	}
	if err != nil {
		return nil, err
	}
	select {
	case got := <-answer:
		if got.Error != nil {
			return nil, fmt.Errorf("%s: %s", method, got.Error.Message)
		}
		return got.Result, nil
	case <-b.ended:
		return nil, fmt.Errorf("%s: Chromium has ended", method)
	case <-time.After(harness.Patience):
		return nil, fmt.Errorf("%s: %w", method, context.DeadlineExceeded)
	}
}

// eventsOf returns all that a session has reported so far.
func (b *browser) eventsOf(session string) []message {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.events[session]
}

func (b *browser) close() error {
	err := b.commands.Close()
	<-b.ended
	return errors.Join(err, b.process.Wait())
}
