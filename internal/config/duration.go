package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	errDuration = errors.New("is not a duration; write a number and a unit, such as 500ms, 30s, 10m, 1h30m or 7d")
	leadingDays = regexp.MustCompile(`^([0-9.]+)d`)
)

// Duration is a span of time, never negative, that also takes the unit d for 24 hours.
// A *Duration is a pflag.Value.
type Duration time.Duration

// Set parses text such as 30s, 7d or 1d12h.
func (d *Duration) Set(text string) error {
	text = strings.TrimSpace(text)
	var days time.Duration
	if match := leadingDays.FindStringSubmatch(text); match != nil {
		hours, err := time.ParseDuration(match[1] + "h")
		if err != nil || hours > math.MaxInt64/24 {
			return errDuration
		}
		days, text = hours*24, "0s"+text[len(match[0]):]
	}
	rest, err := time.ParseDuration(text)
	if err != nil || rest < 0 || rest > math.MaxInt64-days {
		return errDuration
	}
	*d = Duration(days + rest)
	return nil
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
