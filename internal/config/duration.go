package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

const day = 24 * time.Hour

var (
	errDuration          = errors.New("is not a duration; write a number and a unit, such as 500ms, 30s, 10m, 1h30m or 7d")
	errDurationAmbiguous = errors.New("could mean minutes or months; write m for minutes, or a number of days, such as 30d")

	durationTerm = regexp.MustCompile(`^([0-9.]+)\pZ*(\pL+)\pZ*`)
)

// ParseDuration reads text such as 30s, 1d12h or 2 hours. A day is 24 hours, and nothing is negative.
// An error reads on from the name of what was given, and does not repeat the text.
func ParseDuration(text string) (time.Duration, error) {
	if text = strings.TrimPrefix(usertext.Bare(text), "+"); text == "0" {
		return 0, nil
	}
	var total time.Duration
	for {
		match := durationTerm.FindStringSubmatch(text)
		if match == nil {
			return 0, errDuration
		}
		if match[2] == "M" {
			return 0, errDurationAmbiguous
		}
		unit, times := durationUnit(match[2])
		term, err := time.ParseDuration(match[1] + unit)
		if err != nil || unit == "" || term > (math.MaxInt64-total)/time.Duration(times) {
			return 0, errDuration
		}
		total += term * time.Duration(times)
		if text = text[len(match[0]):]; text == "" {
			return total, nil
		}
	}
}

// durationUnit returns a unit of package time, and how many of it the word means, or no unit.
func durationUnit(word string) (unit string, times int) {
	switch word = strings.ToLower(word); word {
	case "ns", "us", "µs", "μs", "ms":
		return word, 1
	case "s", "sec", "secs", "second", "seconds":
		return "s", 1
	case "m", "min", "mins", "minute", "minutes":
		return "m", 1
	case "h", "hr", "hrs", "hour", "hours":
		return "h", 1
	case "d", "day", "days":
		return "h", 24
	case "w", "week", "weeks":
		return "h", 7 * 24
	}
	return "", 1
}

func parsePeriod(text string) (time.Duration, error) {
	period, err := ParseDuration(text)
	if err == nil && (period < time.Second || period > 30*day) {
		return 0, errors.New("must be from 1s to 30d")
	}
	return period, err
}

// Duration is a flag that ParseDuration reads. A *Duration is a pflag.Value.
type Duration time.Duration

// Set implements pflag.Value.
func (d *Duration) Set(text string) error {
	span, err := ParseDuration(text)
	if err == nil {
		*d = Duration(span)
	}
	return err
}

// String gives text that Set accepts.
func (d Duration) String() string {
	span := time.Duration(d)
	if span > 0 && span%day == 0 {
		return strconv.FormatInt(int64(span/day), 10) + "d"
	}
	return span.String()
}

// Type names the value in a command's help.
func (Duration) Type() string { return "duration" }
