package metadata

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// surveyAllPages follows a survey to its end, as a reader would.
func (f *fixture) surveyAllPages(survey schemas.Survey, settled time.Time) (places []string) {
	bucket, err := f.Bucket(f.t.Context(), testBucket)
	require.NoError(f.t, err)
	for {
		page, err := f.Survey(f.t.Context(), bucket, survey, settled)
		require.NoError(f.t, err)
		require.LessOrEqual(f.t, len(page.Rows), survey.Limit)
		for _, row := range page.Rows {
			if places = append(places, fmt.Sprint(row.Place, row.Removed())); survey.Current && !row.Removed() && row.Key == page.Through.Key {
				page.Through.ID = ""
			}
		}
		if page.Through.Key == "" {
			return places
		}
		if survey.From, survey.Below = []byte(page.Through.Key), page.Through.ID; survey.Below == "" {
			survey.From = append(survey.From, 0)
		}
	}
}

func TestSurveyPagesCoverEachRowOnce(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 2))
	var all []schemas.SurveyRow
	var without []schemas.Place
	for range 60 {
		v := f.put(fmt.Sprint("k", random.IntN(9)), "x")
		row := schemas.SurveyRow{Place: schemas.Place{Key: v.Key, ID: string(v.ID)}, Revision: string(v.ID)}
		switch random.IntN(4) {
		case 0, 1:
			f.delete(v.Key, v.ID)
			row.Revision = ""
		case 2:
			without = append(without, row.Place)
		}
		all = append(all, row)
	}
	slices.SortFunc(all, func(a, b schemas.SurveyRow) int { return a.Compare(b.Place) })
	for variant := range 8 {
		survey, settled := schemas.Survey{From: []byte("k1"), To: []byte("k8"), Current: variant&1 > 0}, time.Time{}
		if variant&2 > 0 {
			survey.Without = without
		}
		if variant&4 > 0 {
			settled = f.time().Add(time.Second)
		}
		var want []string
		var ended string
		for _, row := range all {
			if row.Key < "k1" || row.Key >= "k8" || row.Key == ended || slices.Contains(survey.Without, row.Place) || row.Removed() && !settled.IsZero() {
				continue
			}
			if want = append(want, fmt.Sprint(row.Place, row.Removed())); survey.Current && !row.Removed() {
				ended = row.Key
			}
		}
		for _, survey.Limit = range []int{1, 2, 5, 100} {
			require.Equal(t, want, f.surveyAllPages(survey, settled), "variant %d, limit %d", variant, survey.Limit)
			var singly []string
			for key := byte('1'); key < '8'; key++ {
				one := survey
				one.From, one.To = []byte{'k', key}, []byte{'k', key, 0}
				singly = append(singly, f.surveyAllPages(one, settled)...)
			}
			require.Equal(t, want, singly, "variant %d, limit %d, a key at a time", variant, survey.Limit)
		}
	}
}

func TestSurveyCrossesSettledTombstonesAndStillFindsOneByID(t *testing.T) {
	f := newFixture(t)
	var gone Version
	for i := range 3 * keysPerRow {
		gone = f.put(fmt.Sprint("a", i), "x")
		f.delete(gone.Key, gone.ID)
	}
	kept, settled := f.put("b", "x"), f.time().Add(time.Second)
	shown := func(v Version, removed bool) []string {
		return []string{fmt.Sprint(schemas.Place{Key: v.Key, ID: string(v.ID)}, removed)}
	}
	require.Equal(t, shown(kept, false), f.surveyAllPages(schemas.Survey{To: []byte("\xff"), Limit: 1}, settled))
	require.Equal(t, shown(gone, true), f.surveyAllPages(schemas.Survey{From: []byte(gone.Key), Only: string(gone.ID), Limit: 1}, settled))
}

func TestComparisonRenewsATombstoneBeforeItCouldSettle(t *testing.T) {
	now := time.Now()
	require.True(t, stale(now.Add(-SettleTime), now))
}
