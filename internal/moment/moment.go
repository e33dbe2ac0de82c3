// Package moment owns how a time that an operator types is read.
package moment

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/usertext"
)

var (
	errForm = errors.New(`it is not a time; write one of
  2026-03-01T14:30:00Z   2026-03-01T14:30:00+01:00
  '2026-03-01 14:30'     2026-03-01                  (local time)
  '90m ago'              '2d ago'`)
	// The zero time means "none" to every reader, so it must not get through.
	errAncient  = errors.New("it is before 1970")
	errDistant  = errors.New("it is after 9999")
	errOrder    = errors.New("the day or the month could come first; write the year first, as in 2026-03-01")
	errCalendar = errors.New("there is no such day or time of day; write YEAR-MONTH-DAY, and hours from 0 to 23")
	// Several zones share most abbreviations, and POSIX and ISO read the sign of UTC+1 in opposite ways.
	errZone = errors.New("what follows the time of day is not a clear zone; write hours from 0 to 23, then Z, UTC, an offset such as +01:00, or nothing for local time")
)

// httpTime is the form of Last-Modified.
const httpTime = "Mon, 2 Jan 2006 15:04:05 GMT"

var (
	ago = regexp.MustCompile(`(?i)^(.+) ago$`)
	// compact is the form of x-amz-date.
	compact = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)`)
	// The groups are the year, the month, the day, the hour and minute, the seconds, and the zone.
	calendar        = regexp.MustCompile(`^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ](\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)? ?(.*))?$`)
	dayOrMonthFirst = regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d\d`)
)

// Moment is a time, and how the text was understood.
type Moment struct {
	// Time is in UTC.
	Time time.Time
	// Reading is empty if the text had a zone, and so left nothing to interpret.
	Reading string
}

// Parse reads a date with the year first, and perhaps a time of day and a zone, without which it is in
// now's zone. It also reads an HTTP date, and a duration followed by "ago".
func Parse(text string, now time.Time) (Moment, error) {
	at, zoned, err := parse(strings.Join(strings.Fields(usertext.Bare(text)), " "), now)
	switch {
	case err != nil:
		return Moment{}, err
	case at.Unix() < 0:
		return Moment{}, errAncient
	case at.UTC().Year() > 9999:
		return Moment{}, errDistant
	case zoned:
		return Moment{Time: at.UTC()}, nil
	}
	return Moment{Time: at.UTC(), Reading: at.Format("2006-01-02 15:04:05.999999999 MST") + ", which is " + at.UTC().Format(time.RFC3339Nano)}, nil
}

func parse(text string, now time.Time) (at time.Time, zoned bool, err error) {
	if match := ago.FindStringSubmatch(text); match != nil {
		span, err := config.ParseDuration(match[1])
		if err != nil {
			return at, false, fmt.Errorf("it is not a time, since what stands before \"ago\" %w", err)
		}
		return now.Add(-span).Truncate(time.Millisecond), false, nil
	}
	if at, err = time.Parse(httpTime, text); err == nil {
		return at, true, nil
	}
	text = compact.ReplaceAllString(strings.ToUpper(text), "$1-$2-${3}T$4:$5:$6")
	match := calendar.FindStringSubmatch(text)
	if match == nil {
		if dayOrMonthFirst.MatchString(text) {
			return at, false, errOrder
		}
		return at, false, errForm
	}
	date, clock, zone := strings.Join(match[1:4], "-"), cmp.Or(match[4], "0:00")+cmp.Or(match[5], ":00"), match[6]
	wall, err := time.Parse("2006-1-2 15:04:05", date+" "+clock)
	if err != nil {
		return at, false, errCalendar
	}
	switch zone {
	case "":
		at, err = inZone(wall, now.Location())
		return at, false, err
	case "Z", "UTC", "GMT", "+0000 UTC":
		return wall, true, nil
	}
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if offset, err := time.Parse(layout, zone); err == nil {
			_, seconds := offset.Zone()
			return wall.Add(-time.Duration(seconds) * time.Second), true, nil
		}
	}
	return at, false, errZone
}

// inZone returns the one time at which the zone's clocks show what wall does in UTC. Around a change
// of the clocks there are two or none, and time.Date would pick one without a word.
func inZone(wall time.Time, zone *time.Location) (time.Time, error) {
	const day = 24 * time.Hour
	var found []time.Time
	for _, shift := range []time.Duration{-day, 0, day} {
		_, offset := wall.Add(shift).In(zone).Zone()
		at := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, actual := at.Zone(); actual == offset && !slices.ContainsFunc(found, at.Equal) {
			found = append(found, at)
		}
	}
	switch len(found) {
	case 0:
		return time.Time{}, fmt.Errorf("the local clocks skip that time as they go forward; give a zone, as in %s",
			wall.Format("2006-01-02T15:04:05")+wall.Add(-day).In(zone).Format("Z07:00"))
	case 1:
		return found[0], nil
	}
	return time.Time{}, fmt.Errorf("the local clocks show that time twice as they go back; write %s for the first, or %s for the second",
		found[0].Format(time.RFC3339Nano), found[1].Format(time.RFC3339Nano))
}
