package backend

import (
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

// Sorted returns attributes in the order that a Description promises. It sorts them in place.
func Sorted(attributes schemas.Attributes) schemas.Attributes {
	for _, pairs := range [...][]schemas.Pair{attributes.Metadata, attributes.Tags} {
		slices.SortFunc(pairs, func(a, b schemas.Pair) int { return strings.Compare(a.Name, b.Name) })
	}
	return attributes
}
