package terminal

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
)

// Number groups the digits of n.
func Number(n int64) string { return humanize.Comma(n) }

// Count gives a number of things, such as "1 file" or "1,200 files".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Size gives a number of bytes in binary units.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

// Span gives a duration as precisely as a person cares about it.
func Span(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d < 10*time.Second:
		return fmt.Sprintf("%.1fs", d.Seconds())
	case d < time.Hour:
		return d.Truncate(time.Second).String()
	case d < day:
		return fmt.Sprintf("%dh%dm", d/time.Hour, d%time.Hour/time.Minute)
	default:
		return fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour)
	}
}
