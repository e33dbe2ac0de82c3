// Package moment owns how a time that an operator types is read.
package moment

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
)

var (
	errForm = errors.New(`it is not a time; write one of
  2026-03-01T14:30:00Z   2026-03-01T14:30:00+01:00
  '2026-03-01 14:30'     2026-03-01                  (local time)
  '90m ago'              '2d ago'`)
	// The zero time means "none" to every reader, so it must not get through.
	errAncient = errors.New("it is before 1970")
)

// Moment is a time, and how the text was understood.
type Moment struct {
	// Time is in UTC.
	Time time.Time
	// Reading is empty if the text had a zone, and so left nothing to interpret.
	Reading string
}

// Parse reads RFC 3339, a date or a date and time in now's zone, or a duration followed by "ago".
func Parse(text string, now time.Time) (Moment, error) {
	at, zoned, err := parse(strings.Join(strings.Fields(text), " "), now)
	switch {
	case err != nil:
		return Moment{}, err
	case at.Unix() < 0:
		return Moment{}, errAncient
	case zoned:
		return Moment{Time: at.UTC()}, nil
	}
	return Moment{Time: at.UTC(), Reading: at.Format("2006-01-02 15:04:05.999999999 MST") + ", which is " + at.UTC().Format(time.RFC3339Nano)}, nil
}

func parse(text string, now time.Time) (at time.Time, zoned bool, err error) {
	if span, ok := strings.CutSuffix(text, " ago"); ok {
		var ago config.Duration
		if ago.Set(span) != nil {
			return at, false, errForm
		}
		return now.Add(-time.Duration(ago)).Truncate(time.Millisecond), false, nil
	}
	// RFC 3339 allows a space and small letters, which Go's layouts do not.
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00"} {
		if at, err = time.Parse(layout, text); err == nil {
			return at, true, nil
		}
	}
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if wall, err := time.Parse(layout, text); err == nil {
			at, err = inZone(wall, now.Location())
			return at, false, err
		}
	}
	return at, false, errForm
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
