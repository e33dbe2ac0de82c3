package jobreport

import (
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	narrowestBar, widestBar = 8, 30
	// Off a terminal, the gap between lines doubles from firstGap to longestGap.
	firstGap, longestGap = 2 * time.Second, time.Minute
)

// Meter shows a job's progress: as a bar on a terminal, and otherwise as a line now and then.
type Meter struct {
	out  *terminal.Printer
	last time.Time
	gap  time.Duration
}

// NewMeter returns a Meter that writes to out.
func NewMeter(out *terminal.Printer) *Meter { return &Meter{out: out, last: time.Now(), gap: firstGap} }

// Show takes the job's latest state.
func (m *Meter) Show(job schemas.Job) {
	if room := m.out.Room(); room > 0 {
		m.out.Progressf("%s", Bar(job, room))
	} else if time.Since(m.last) >= m.gap {
		m.last, m.gap = time.Now(), min(2*m.gap, longestGap)
		m.out.Lines(Line(job))
	}
}

// figure is a part of a progress line. Where room is short, that of the lowest worth goes first.
type figure struct {
	text  string
	worth int
}

func figures(job schemas.Job) (all []figure) {
	progress := job.Progress
	if job.State == schemas.JobQueued {
		all = append(all, figure{"queued", 7})
	}
	if part, known := fraction(progress); known {
		// The total is an estimate, which Done may pass.
		count, bytes := max(progress.Total.Count, progress.Done.Count), max(progress.Total.Bytes, progress.Done.Bytes)
		all = append(all, figure{percent(part), 6},
			figure{terminal.Number(progress.Done.Count) + "/" + terminal.Number(count), 4},
			figure{terminal.Size(progress.Done.Bytes) + "/" + terminal.Size(bytes), 1})
	} else {
		all = append(all, figure{terminal.Count(progress.Done.Count, "version"), 4}, figure{terminal.Size(progress.Done.Bytes), 1})
	}
	if progress.Rate != (schemas.Throughput{}) {
		all = append(all, figure{backlog.Rate(progress.Rate), 2})
	}
	if left := progress.SecondsLeft; left != nil {
		all = append(all, figure{terminal.Seconds(*left) + " left", 3})
	}
	if progress.Waiting != "" {
		all = append(all, figure{"waiting for " + terminal.Escape(progress.Waiting), 5})
	}
	return all
}

func join(figures []figure, separator string) string {
	texts := make([]string, len(figures))
	for i, f := range figures {
		texts[i] = f.text
	}
	return strings.Join(texts, separator)
}

// Line words all of a job's progress.
func Line(job schemas.Job) string { return join(figures(job), ", ") }

// Bar draws a job's progress in at most room characters.
func Bar(job schemas.Job, room int) string {
	const frame, kept = len("[] "), 5
	shown := figures(job)
	part, known := fraction(job.Progress)
	for {
		text := join(shown, "  ")
		spare := room - utf8.RuneCountInString(text)
		least := slices.MinFunc(shown, func(a, b figure) int { return a.worth - b.worth })
		switch {
		case known && spare >= narrowestBar+frame:
			// In steps, so that the bar does not change its length with each digit.
			width := min((spare-frame)/narrowestBar*narrowestBar, widestBar)
			full := int(part * float64(width))
			return "[" + strings.Repeat("#", full) + strings.Repeat("-", width-full) + "] " + text
		case spare >= 0:
			return text
		case least.worth >= kept || len(shown) == 1:
			return string([]rune(text)[:max(0, room)])
		}
		shown = slices.DeleteFunc(shown, func(f figure) bool { return f == least })
	}
}

// fraction weighs versions and bytes alike, since either may be what takes the time.
func fraction(progress schemas.JobProgress) (part float64, known bool) {
	if progress.Total == nil {
		return 0, false
	}
	share := func(done, total int64) float64 { return min(1, float64(done)/float64(max(1, total))) }
	part = share(progress.Done.Count, progress.Total.Count)
	if progress.Total.Bytes > 0 {
		part = (part + share(progress.Done.Bytes, progress.Total.Bytes)) / 2
	}
	return part, true
}

// percent stops at 99, as it is only shown for a job that has not completed.
func percent(part float64) string { return fmt.Sprintf("%d%%", min(99, int(100*part))) }
