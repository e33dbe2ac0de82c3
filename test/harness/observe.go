package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Get returns the body at a URL, and with it an error unless the status is 200.
func Get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", url, response.Status, body)
	}
	return body, err
}

func (s *Server) racePrefix() string { return filepath.Join(s.Dir, "race") }

// Races returns the race detector's reports on the server and its commands, as an error.
func (s *Server) Races() error {
	reports, failure := filepath.Glob(s.racePrefix() + ".*")
	for _, path := range reports {
		report, err := os.ReadFile(path)
		failure = errors.Join(failure, err, fmt.Errorf("afterbeat has a data race:\n%s", report))
	}
	return failure
}

// PeakMemory returns the most bytes that the running daemon has had resident. It needs Linux.
// The child's resource usage would not do, since it starts at the parent's own peak.
func (d *Daemon) PeakMemory() (int64, error) { return PeakMemory(d.PID()) }

// PeakMemory is the same for any process.
func PeakMemory(pid int) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int64
	if _, err := fmt.Sscan(peak, &kibibytes); err != nil {
		return 0, fmt.Errorf("read the peak memory: %w", err)
	}
	return kibibytes << 10, nil
}

// CPUTime returns how long a process has run, in steps of 10 ms. It needs Linux.
func CPUTime(pid int) (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, err
	}
	// The times are the twelfth and thirteenth fields after the name, which may hold anything.
	var user, system int64
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	_, err = fmt.Sscan(fields[11]+" "+fields[12], &user, &system)
	return time.Duration(user+system) * 10 * time.Millisecond, err
}

// BytesRead returns how much the running daemon has read from files and sockets. It needs Linux.
func (d *Daemon) BytesRead() (bytes int64, err error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", d.PID()))
	if err == nil {
		_, err = fmt.Sscanf(string(text), "rchar: %d", &bytes)
	}
	return bytes, err
}
