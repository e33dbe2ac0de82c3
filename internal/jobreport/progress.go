package jobreport

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	narrowestBar, widestBar = 8, 30
	// figuresRoom is what the figures usually take beside a bar.
	figuresRoom = 76
	// Off a terminal, the gap between lines doubles from firstGap to longestGap.
	firstGap, longestGap = 2 * time.Second, time.Minute
)

// meter shows a job's progress: as a bar on a terminal, and otherwise as a line now and then.
type meter struct {
	out  *terminal.Printer
	last time.Time
	gap  time.Duration
}

// newMeter returns a meter that writes to out.
func newMeter(out *terminal.Printer) *meter { return &meter{out: out, last: time.Now(), gap: firstGap} }

// show takes the job's latest state.
func (m *meter) show(job schemas.Job) {
	if room := m.out.Room(); room > 0 {
		m.out.Progress(append(drawBar(job, room), liveTraffic(job.Progress)...)...)
	} else if time.Since(m.last) >= m.gap {
		m.last, m.gap = time.Now(), min(2*m.gap, longestGap)
		m.out.Lines(progressLine(job))
		m.out.Table("  ", traffic(job.Progress))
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
		all = append(all, figure{"queued", 6})
	}
	if part, known := fraction(progress); known {
		// The total is an estimate, which Done may pass.
		count, bytes := max(progress.Total.Count, progress.Done.Count), max(progress.Total.Bytes, progress.Done.Bytes)
		all = append(all, figure{percent(part), 5},
			figure{terminal.Number(progress.Done.Count) + "/" + terminal.Number(count), 4},
			figure{terminal.Size(progress.Done.Bytes) + "/" + terminal.Size(bytes), 2})
	} else {
		all = append(all, figure{terminal.Count(progress.Done.Count, unit(job)), 4}, figure{terminal.Size(progress.Done.Bytes), 2})
	}
	if progress.Rate != (schemas.Throughput{}) {
		all = append(all, figure{fmt.Sprintf("%.1f/s", progress.Rate.Objects), 1}, figure{terminal.Size(int64(progress.Rate.Bytes)) + "/s", 0})
	}
	if left := progress.SecondsLeft; left != nil {
		all = append(all, figure{terminal.Seconds(*left) + " left", 3})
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

// waiting returns what a job waits for, if it does.
func waiting(job schemas.Job) []string {
	if job.Progress.Waiting == "" {
		return nil
	}
	return []string{"waiting for " + job.Progress.Waiting}
}

// progressLine words all of a job's progress.
func progressLine(job schemas.Job) string {
	return strings.Join(append([]string{join(figures(job), ", ")}, waiting(job)...), ", ")
}

// drawBar draws a job's progress in room characters. What the job waits for has a second line, since it
// comes and goes, and the bar should keep still.
func drawBar(job schemas.Job, room int) []string {
	bar := ""
	if part, known := fraction(job.Progress); known && room >= 3*narrowestBar {
		width := min(max(room-figuresRoom, narrowestBar), widestBar)
		full := int(part * float64(width))
		bar = "[" + strings.Repeat("#", full) + strings.Repeat("-", width-full) + "] "
	}
	shown := figures(job)
	for len(shown) > 0 && len(bar+join(shown, "  ")) > room {
		least := slices.MinFunc(shown, func(a, b figure) int { return a.worth - b.worth })
		shown = slices.DeleteFunc(shown, func(f figure) bool { return f == least })
	}
	return append([]string{bar + join(shown, "  ")}, waiting(job)...)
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
