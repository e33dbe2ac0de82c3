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
	case d < time.Hour && d%time.Minute < time.Second:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d < time.Hour:
		return d.Truncate(time.Second).String()
	case d < day:
		return fmt.Sprintf("%dh%dm", d/time.Hour, d%time.Hour/time.Minute)
	default:
		return fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour)
	}
}

// Seconds is Span for the API's figures.
func Seconds(seconds float64) string { return Span(time.Duration(seconds * float64(time.Second))) }

// Time gives a time in a form that every flag reads back.
func Time(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// Bandwidth gives a limit in the units that it was most likely written in, and in bits as links are sold.
func Bandwidth(bytesPerSecond int64) string {
	size := Size(bytesPerSecond)
	if bytesPerSecond%1000 == 0 {
		size = humanize.SIWithDigits(float64(bytesPerSecond), 2, "B")
	}
	return size + "/s (" + humanize.SIWithDigits(8*float64(bytesPerSecond), 1, "bit/s") + ")"
}
