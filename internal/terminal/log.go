package terminal

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"
)

// NewLog returns a logger that writes readable lines if out is a terminal, and JSON otherwise.
func NewLog(out io.Writer, level zerolog.Level) zerolog.Logger {
	var lines io.Writer = jsonLog{out}
	if widthOf(out) > 0 {
		lines = consoleLog(out, os.Getenv("NO_COLOR") == "")
	}
	return zerolog.New(zerolog.SyncWriter(lines)).Level(level).With().Timestamp().Logger()
}

// consoleLog escapes what the ConsoleWriter does not quote: the message, and lists in fields.
func consoleLog(out io.Writer, colour bool) io.Writer {
	return zerolog.ConsoleWriter{
		Out: out, NoColor: !colour, TimeFormat: time.TimeOnly,
		FormatFieldValue: func(value any) string { return Escape(fmt.Sprintf("%s", value)) },
		FormatMessage: func(message any) string {
			text, _ := message.(string)
			return Escape(text)
		},
	}
}

// jsonLog escapes, because a log file is read on a terminal too.
type jsonLog struct{ out io.Writer }

func (l jsonLog) Write(line []byte) (int, error) {
	if _, err := io.WriteString(l.out, escapeJSON(string(line))); err != nil {
		return 0, err
	}
	return len(line), nil
}
