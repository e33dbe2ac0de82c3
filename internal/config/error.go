package config

import (
	"fmt"
	"strings"
)

// Error lists all that is wrong with the settings or with a config file. It holds no secret.
type Error struct {
	Problems []Problem
}

// Problem is one fault, with its cause and the way out.
type Problem struct {
	// Source is a file, a variable or a flag.
	Source string `json:"source"`
	// Line counts from 1, and is 0 where there is no line to blame.
	Line    int    `json:"line,omitempty"`
	Message string `json:"message"`
}

// Error gives one problem a line.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, problem := range e.Problems {
		lines[i] = problem.String()
	}
	return strings.Join(lines, "\n")
}

func (p Problem) String() string {
	if p.Line == 0 {
		return p.Source + ": " + p.Message
	}
	return fmt.Sprintf("%s:%d: %s", p.Source, p.Line, p.Message)
}
