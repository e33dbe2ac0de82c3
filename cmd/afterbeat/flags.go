package main

import (
	"errors"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/moment"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

func jsonFlag(command *cobra.Command) *bool {
	return command.Flags().Bool("json", false, "write the result as JSON")
}

// name is a flag that may be left out but not empty, since an unset shell variable would then
// widen a selection.
type name string

func (n *name) Set(text string) error {
	if text == "" {
		return errors.New("it is empty")
	}
	*n = name(text)
	return nil
}

func (n *name) String() string { return string(*n) }
func (*name) Type() string     { return "name" }

func needSite(site string) error {
	if site == "" {
		return usagef("--site is missing: say which site this is for")
	}
	return nil
}

// spanFlag tells a duration of zero from none.
type spanFlag struct {
	config.Duration
	given bool
}

func (s *spanFlag) Set(text string) error {
	s.given = true
	return s.Duration.Set(text)
}

func (s *spanFlag) String() string {
	if !s.given {
		return ""
	}
	return s.Duration.String()
}

// sizeFlag is in bytes, and 0 for no limit.
type sizeFlag int64

func (s *sizeFlag) Set(text string) error {
	if number, err := strconv.ParseFloat(text, 64); err == nil && number == 0 {
		*s = 0
		return nil
	}
	bytes, err := config.ParseSizeLimit(text)
	*s = sizeFlag(bytes)
	return err
}

func (s *sizeFlag) String() string { return strconv.FormatInt(int64(*s), 10) }
func (*sizeFlag) Type() string     { return "size" }

// timeFlag's Time is zero unless it was given.
type timeFlag struct{ moment.Moment }

func (t *timeFlag) Set(text string) (err error) {
	t.Moment, err = moment.Parse(text, time.Now())
	return err
}

func (t *timeFlag) String() string {
	if t.Time.IsZero() {
		return ""
	}
	return terminal.Time(t.Time)
}

func (*timeFlag) Type() string { return "time" }

// echoTime says how a time without a zone was understood.
func (c *cli) echoTime(flag string, given timeFlag) {
	if given.Reading != "" {
		c.notes.Linef("%s is read as %s.", flag, given.Reading)
	}
}
