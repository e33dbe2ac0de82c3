package restore

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/metadata"
)

func second(n int) time.Time { return time.Unix(1_800_000_000+int64(n), 0).UTC() }

func idAt(n int) metadata.Stamp { return metadata.StampAt(second(n), "source") }

// history reads arrivals such as "v1@10 -@11 x@12": the version written at second 1, which arrived at
// second 10, a delete marker, and an object of someone else's. Each has its place as its id at the site.
func history(text string) (arrivals []arrival) {
	for i, word := range strings.Fields(text) {
		what, when, _ := strings.Cut(word, "@")
		arrived, _ := strconv.Atoi(when)
		var a arrival
		a.ID, a.Arrived, a.DeleteMarker = strconv.Itoa(i), second(arrived), what == "-"
		if written, err := strconv.Atoi(what[1:]); err == nil {
			a.Version = idAt(written)
		}
		arrivals = append(arrivals, a)
	}
	return arrivals
}

// outline names each version by its place at the site, oldest first, with a star if it is renumbered.
func outline(versions []placed) (text string) {
	for _, v := range versions {
		if v.renumbered() {
			v.ID += "*"
		}
		text = strings.TrimSpace(v.ID + " " + text)
	}
	return text
}

func TestPlace(t *testing.T) {
	for _, c := range []struct {
		name, arrivals string
		at             int
		want           string
	}{
		{"overwrites and a delete", "v1@1 v2@2 -@3", 0, "0 1 2"},
		{"before the delete", "v1@1 v2@2 -@3", 2, "0 1"},
		{"before everything", "v5@5", 4, ""},
		{"a late marker stays behind the next write", "v1@100 -@101 v3@102", 0, "0 1 2"},
		{"and does so at any time", "v1@100 -@101 v3@102", 200, "0 1 2"},
		{"a version counts from when it was written", "v1@100 v3@102", 50, "0 1"},
		{"a marker counts from when it arrived", "v1@100 -@101", 50, "0"},
		{"a slow clock at the site", "v10@3 -@4", 0, "0 1"},
		{"the last arrival gives the bytes", "v1@1 v1@9", 5, "1"},
		{"a replay", "v2@2 v1@9 v2@10", 0, "1 2"},
		{"a late replay before a write", "v1@1 v2@2 v1@10 v2@20 v15@21", 30, "2 3 4"},
		{"a repair under a marker", "v1@1 -@2 v1@9 -@10", 0, "2 3"},
		{"between the marker and its repair", "v1@1 -@2 v1@9 -@10", 5, "2 1"},
		{"a backfill behind a newer version", "v5@5 v1@9 -@9 v3@9 v5@9", 0, "1 2 3 4"},
		{"an undelete", "v1@1 -@2 v1@9", 0, "2"},
		{"before the undelete", "v1@1 -@2 v1@9", 5, "2 1"},
		{"the newest was removed", "v1@1 v2@2 v3@3 v1@9", 0, "1* 2* 3"},
		{"before it was removed", "v1@1 v2@2 v1@9", 5, "2 1"},
		{"it was removed, and another followed", "v1@1 v2@2 v1@9 v12@12", 0, "2 1 3"},
		{"someone else's objects", "x@1 v5@5 x@9", 0, "0 1 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := moment{now: second(1000)}
			if c.at != 0 {
				m.at = second(c.at)
			}
			require.Equal(t, c.want, outline(place(history(c.arrivals), m)))
		})
	}
}

func TestSitesClockAloneNeverPutsAMarkerAboveTheSourcesOwnWrites(t *testing.T) {
	arrivals := history("v1@1 -@500")
	require.Less(t, place(arrivals, moment{now: second(1000), kept: idAt(3)})[0].id, idAt(3))
	require.Less(t, place(arrivals, moment{now: second(9)})[0].id, idAt(10))
}

func TestAnyHistoryKeepsEveryObjectAndEndsOnWhatIsCurrentAtTheSite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		words := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) string {
			return fmt.Sprintf("%s@%d", rapid.SampledFrom([]string{"-", "x", "v1", "v2", "v3", "v4"}).Draw(t, "what"), rapid.IntRange(0, 6).Draw(t, "when"))
		}), 1, 10).Draw(t, "arrivals")
		arrivals := history(strings.Join(words, " "))
		versions := place(arrivals, moment{now: second(rapid.IntRange(0, 9).Draw(t, "now"))})
		require.Equal(t, arrivals[len(arrivals)-1].ID, versions[0].ID)
		require.False(t, versions[0].renumbered())
		objects := map[string]bool{}
		for _, a := range arrivals {
			if a.Version != "" {
				objects[string(a.Version)] = true
			} else if !a.DeleteMarker {
				objects[a.ID] = true
			}
		}
		kept := 0
		for i, v := range versions {
			require.True(t, i == 0 || v.id < versions[i-1].id, "ids are distinct and in order")
			if !v.DeleteMarker {
				kept++
			}
		}
		require.Len(t, objects, kept)
	})
}
