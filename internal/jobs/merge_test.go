package jobs

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// mergeOf pages the own keys two at a time. A key with a ! has no place in the listing.
func mergeOf(own, listed []string) Merge[string, string] {
	return Merge[string, string]{
		Backend: "the test",
		Page: func(_ context.Context, from string) ([]string, error) {
			at, _ := slices.BinarySearch(own, from)
			return own[at:min(at+2, len(own))], nil
		},
		Key: func(key string) string { return key },
		List: func(_ context.Context, resume string) iter.Seq2[string, error] {
			return func(yield func(string, error) bool) {
				for _, key := range listed[slices.Index(listed, resume)+1:] {
					if !yield(key, nil) {
						return
					}
				}
			}
		},
		Place:  func(key string) (string, string) { return key, key },
		Sorts:  func(key string) bool { return !strings.Contains(key, "!") },
		Extras: true,
	}
}

func pairsOf(t *testing.T, m Merge[string, string], from Cursor) (pairs []string, cursors []Cursor) {
	pairs = []string{}
	for p, err := range m.Pairs(from)(t.Context()) {
		require.NoError(t, err)
		pairs, cursors = append(pairs, fmt.Sprintf("%s %t %t", p.Key, p.Own != nil, p.Listed != nil)), append(cursors, p.Next)
	}
	return pairs, cursors
}

func TestMergeGoesOnFromAnyCursorWithoutGapOrRepeat(t *testing.T) {
	m := mergeOf([]string{"B", "a", "a!", "ab", "d"}, []string{"A", "z!", "a", "a-b", "d", "e", "a!"})
	all, cursors := pairsOf(t, m, Cursor{})
	require.Equal(t, []string{
		"A false true", "z! false true", "B true false", "a true true", "a! true false", "a-b false true", "ab true false",
		"d true true", "e false true", "a! false true",
	}, all)
	for i, cursor := range cursors {
		rest, _ := pairsOf(t, m, cursor)
		require.Equal(t, all[i+1:], rest)
	}
}

func TestResumedMergeSkipsTheKeysThatItsVisitsAdded(t *testing.T) {
	listed := []string{"a", "b", "c"}
	_, cursors := pairsOf(t, mergeOf(nil, listed), Cursor{})
	rest, _ := pairsOf(t, mergeOf(listed[:2], listed), cursors[1])
	require.Equal(t, []string{"c false true"}, rest)
}

func TestMergeEndsAtAListingOutOfOrder(t *testing.T) {
	var last error
	for _, err := range mergeOf(nil, []string{"b", "a"}).Pairs(Cursor{})(t.Context()) {
		last = err
	}
	require.ErrorContains(t, last, `the test lists "a" after "b"`)
}
