package config

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

const (
	gigabyte = 1e9
	// maxSize is low enough that the sizes of a pool add up without overflow.
	maxSize = 1e9 * gigabyte
)

var (
	errSize          = errors.New("must be a number of GB, such as 500 or 0.5, or a size such as 500GB, 5GiB or 2TB, from one byte to 1000PB; for no limit, remove it")
	errSizeAmbiguous = errors.New("could count in thousands or in 1024s; write a unit such as GB for the first, or GiB for the second")

	// The groups are the number, the prefix, its "i" and the unit.
	quantitySyntax = regexp.MustCompile(`(?i)^([0-9]+\.?[0-9]*|\.[0-9]+)\pZ*(?:([kmgtp])(i)?)?([a-z]*)$`)
)

// quantity is a number with its prefix applied, such as the 50,000,000 of 50Mbit.
type quantity struct {
	value            float64
	prefixed, binary bool
	unit             string
}

func parseQuantity(text string) (quantity, bool) {
	match := quantitySyntax.FindStringSubmatch(text)
	if match == nil {
		return quantity{}, false
	}
	q := quantity{prefixed: match[2] != "", binary: match[3] != "", unit: match[4]}
	q.value, _ = strconv.ParseFloat(match[1], 64) // too many digits give +Inf, which is above every limit
	if q.prefixed {
		base := 1000.0
		if q.binary {
			base = 1024
		}
		q.value *= math.Pow(base, float64(strings.Index("kmgtp", strings.ToLower(match[2]))+1))
	}
	return q, true
}

// ParseSizeLimit returns the bytes that text such as 5GB or 5GiB means. A number alone is in GB.
// An error reads on from the name of what was given, and does not repeat the text.
func ParseSizeLimit(text string) (int64, error) {
	q, ok := parseQuantity(usertext.Bare(text))
	switch unit := strings.ToLower(q.unit); {
	case !ok:
		return 0, errSize
	case unit == "" && !q.prefixed:
		q.value *= gigabyte
	case unit == "" && !q.binary:
		return 0, errSizeAmbiguous
	case unit != "" && unit != "b" && unit != "byte" && unit != "bytes":
		return 0, errSize
	}
	if bytes := math.Round(q.value); bytes >= 1 && bytes <= maxSize {
		return int64(bytes), nil
	}
	return 0, errSize
}
