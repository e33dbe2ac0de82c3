package moment

import (
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/stretchr/testify/require"
)

func noonIn(t testing.TB, name string) time.Time {
	zone, err := time.LoadLocation(name)
	require.NoError(t, err)
	return time.Date(2026, time.July, 10, 12, 0, 0, 0, zone)
}

func TestEachFormIsReadAndAnInterpretationIsEchoed(t *testing.T) {
	for _, c := range []struct{ text, utc, local string }{
		{"2026-03-01T14:30:00.25Z", "2026-03-01T14:30:00.25Z", ""},
		{"2026-03-01 14:30:00-05:00", "2026-03-01T19:30:00Z", ""},
		{"2026-03-01t14:30z", "2026-03-01T14:30:00Z", ""},
		{"2026-10-25T02:30:00+01:00", "2026-10-25T01:30:00Z", ""},
		{"2026-03-01 14:30 UTC", "2026-03-01T14:30:00Z", ""},
		{"2026-03-01 14:30:00 +0100", "2026-03-01T13:30:00Z", ""},
		{"2026-03-01 14:30:00,5-05", "2026-03-01T19:30:00.5Z", ""},
		{"2026-03-01 14:30:00 +0000 UTC", "2026-03-01T14:30:00Z", ""},
		{"20260301T143000Z", "2026-03-01T14:30:00Z", ""},
		{"Sun, 01 Mar 2026 14:30:00 GMT", "2026-03-01T14:30:00Z", ""},
		{"'2026-03-01T14:30:00Z'\r", "2026-03-01T14:30:00Z", ""},
		{"2026/3/1 9:05", "2026-03-01T08:05:00Z", "2026-03-01 09:05:00 CET"},
		{"2 Hours AGO", "2026-07-10T08:00:00Z", "2026-07-10 10:00:00 CEST"},
		{"2026-03-01", "2026-02-28T23:00:00Z", "2026-03-01 00:00:00 CET"},
		{"2026-07-01 14:30", "2026-07-01T12:30:00Z", "2026-07-01 14:30:00 CEST"},
		{"2026-10-25T01:59:59", "2026-10-24T23:59:59Z", "2026-10-25 01:59:59 CEST"},
		{"2026-10-25 03:00", "2026-10-25T02:00:00Z", "2026-10-25 03:00:00 CET"},
		{"90m ago", "2026-07-10T08:30:00Z", "2026-07-10 10:30:00 CEST"},
		{" 2d  ago", "2026-07-08T10:00:00Z", "2026-07-08 12:00:00 CEST"},
	} {
		read, err := Parse(c.text, noonIn(t, "Europe/Paris"))
		require.NoError(t, err, c.text)
		require.Equal(t, c.utc, read.Time.Format(time.RFC3339Nano), c.text)
		if c.local != "" {
			c.local += ", which is " + c.utc
		}
		require.Equal(t, c.local, read.Reading)
	}
}

func TestTimeThatTheClocksRepeatOrSkipIsRefusedWithTheChoices(t *testing.T) {
	for _, c := range []struct{ zone, text, cause string }{
		{"Europe/Paris", "2026-10-25 02:30", "2026-10-25T02:30:00+02:00 for the first, or 2026-10-25T02:30:00+01:00"},
		{"America/Los_Angeles", "2026-11-01 01:00", "01:00:00-07:00 for the first, or 2026-11-01T01:00:00-08:00"},
		{"Australia/Lord_Howe", "2026-04-05 01:45", "twice"},
		{"Europe/Paris", "2026-03-29 02:30", "skip that time as they go forward; give a zone, as in 2026-03-29T02:30:00+01:00"},
		{"America/Sao_Paulo", "2018-11-04", "skip"},
	} {
		_, err := Parse(c.text, noonIn(t, c.zone))
		require.ErrorContains(t, err, c.cause, c.text)
	}
}

func TestAnythingElseIsRefusedWithItsCause(t *testing.T) {
	now := noonIn(t, "UTC")
	for want, texts := range map[error][]string{
		errForm:     {"", "yesterday", "2d", "ago", "14:30", "1772375400", "2026-03-01 14"},
		errOrder:    {"01/03/2026", "1.3.2026 14:30", "01-03-26"},
		errCalendar: {"2026-02-30", "2026-13-01", "2026-03-01 24:00"},
		errZone:     {"2026-03-01 14:30 CET", "2026-03-01 2:30 PM", "2026-03-01 14:30 UTC+1", "2026-03-01T14:30:00 01:00"},
		errAncient:  {"0001-01-01T00:00:00Z"},
		errDistant:  {"9999-12-31T23:00-05:00"},
	} {
		for _, text := range texts {
			_, err := Parse(text, now)
			require.ErrorIs(t, err, want, text)
		}
	}
	for text, cause := range map[string]string{"-5m ago": "not a duration", "5 ago": "not a duration", "1M ago": "minutes or months"} {
		_, err := Parse(text, now)
		require.ErrorContains(t, err, cause)
	}
}

func FuzzMoment(f *testing.F) {
	for _, text := range []string{"2026-03-01T14:30:00.25+01:00", "2026/10/25 2:30", "20260301T143000Z", "Sun, 01 Mar 2026 14:30:00 GMT", "90m ago"} {
		f.Add(text)
	}
	now := noonIn(f, "Europe/Paris")
	f.Fuzz(func(t *testing.T, text string) {
		read, err := Parse(text, now)
		if err != nil {
			return
		}
		again, err := Parse(read.Time.Format(time.RFC3339Nano), now)
		require.NoError(t, err)
		require.Equal(t, Moment{Time: read.Time}, again)
		if standard, err := time.Parse(time.RFC3339, text); err == nil {
			require.True(t, standard.Equal(read.Time))
		}
	})
}
