package config

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/afterbeat/afterbeat/internal/usertext"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxRate is above any link, and low enough that no arithmetic on a rate overflows.
const maxRate = 1e12

var (
	errRate          = errors.New("is not a rate; write a number and a unit, such as 50MB, 10MiB/s or 400Mbit")
	errRateAmbiguous = errors.New("could mean bits or bytes a second; write a unit such as MB for bytes, or Mbit for bits")
	errRateLow       = fmt.Errorf("is below the lowest limit, %dKiB a second; to send nothing, pause the site", schemas.MinBandwidth>>10)
	errRateHigh      = errors.New("is above the highest limit, 1TB a second; for no limit, set none")

	perSecond = regexp.MustCompile(`(?i) */ *s(ec)?$`)
)

// ParseRate returns the bytes a second that text such as 50MB, 10MiB/s, 400Mbit or 400Mbps means.
// An error reads on from the name of what was given, and does not repeat the text.
func ParseRate(text string) (int64, error) {
	q, ok := parseQuantity(perSecond.ReplaceAllString(usertext.Bare(text), ""))
	if !ok {
		return 0, errRate
	}
	rate, unit := q.value, q.unit
	switch lower := strings.ToLower(unit); {
	case unit == "B", unit == "Bps", lower == "byte", lower == "bytes":
	case unit == "bps", lower == "bit", lower == "bits":
		rate /= 8
	case rate == 0:
		return 0, errRateLow
	case unit == "", unit == "b", lower == "bps":
		return 0, errRateAmbiguous
	default:
		return 0, errRate
	}
	switch rate = math.Round(rate); {
	case rate < schemas.MinBandwidth:
		return 0, errRateLow
	case rate > maxRate:
		return 0, errRateHigh
	}
	return int64(rate), nil
}
