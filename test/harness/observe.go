package harness

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

func (s *Server) logPath() string    { return filepath.Join(s.Dir, "server.log") }
func (s *Server) racePrefix() string { return filepath.Join(s.Dir, "race") }

// Log returns all that the server has printed, over all its starts.
func (s *Server) Log() (string, error) {
	text, err := os.ReadFile(s.logPath())
	return string(text), err
}

// LogTail returns the end of the log, to show with a failure.
func (s *Server) LogTail() string {
	text, err := s.Log()
	if err != nil {
		return err.Error()
	}
	return tail(text)
}

// Races returns the race detector's reports on the server and its commands, as an error.
func (s *Server) Races() error {
	reports, failure := filepath.Glob(s.racePrefix() + ".*")
	for _, path := range reports {
		report, err := os.ReadFile(path)
		failure = errors.Join(failure, err, fmt.Errorf("afterbeat has a data race:\n%s", report))
	}
	return failure
}

// PeakMemory returns the most bytes that the running server has had resident. It needs Linux.
// The child's resource usage would not do, since it starts at the parent's own peak.
func (s *Server) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.cmd.Process.Pid))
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
