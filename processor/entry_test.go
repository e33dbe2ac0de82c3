package processor

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func encodeEntry(t testing.TB, site, key string) []byte {
	value, err := json.Marshal(schemas.NewEntry(site, "photos", key))
	require.NoError(t, err)
	return value
}

func TestEntriesReachOnlyTheirOwnSiteWithTheExactKey(t *testing.T) {
	sites := []string{"a", "ab", `a"b`, "a&b", "é"}
	for _, target := range sites {
		for _, key := range []string{"a//b", "a+b %2F", strings.Repeat("\x01", 1024)} {
			for _, site := range sites {
				name, ours, err := readEntry(encodeEntry(t, target, key), targetName{name: site})
				require.NoError(t, err)
				require.Equal(t, target == site, ours)
				if ours {
					require.Equal(t, keyName{bucket: "photos", key: key}, name)
				}
			}
		}
	}
}

func TestPopulatorsEntriesForOtherSitesAreSkippedUnparsed(t *testing.T) {
	require.True(t, isPlainlyForAnother(encodeEntry(t, "other", "k"), "site"))
}

func TestEntryMayHaveAnyOrderAndAddedFields(t *testing.T) {
	name, ours, err := readEntry([]byte(`{"key":"k", "new":[1], "bucket":"b", "target":"s", "kind":"replicate", "schemaVersion":1}`), targetName{name: "s"})
	require.NoError(t, err)
	require.True(t, ours)
	require.Equal(t, keyName{bucket: "b", key: "k"}, name)
}

func TestUnusableEntriesHaveACause(t *testing.T) {
	for value, cause := range map[string]string{
		``: "not the JSON",
		usualStart + `replicate","target":"s","bucket":"b`: "not the JSON",
		`null`:                                 "lacks a schema version",
		usualStart + `replicate","target":""}`: "or a target",
		usualStart + `replicate","target":"s","key":"k"}`:                       "lacks a bucket",
		`{"schemaVersion":2,"target":"s","key":{"new":"shape"}}`:                "schema version is 2",
		`{"schemaVersion":1,"kind":"new","target":"s","bucket":"b","key":"k"}`:  "kind is unknown",
		string(encodeEntry(t, "s", strings.Repeat("k", schemas.MaxEntryBytes))): "the limit is",
	} {
		_, ours, err := readEntry([]byte(value), targetName{name: "s"})
		require.False(t, ours)
		require.ErrorContains(t, err, cause)
	}
}

func TestExcerptIsShortAndPlainText(t *testing.T) {
	text := excerpt([]byte("\x1b[2J\n\xff\u202e" + strings.Repeat("x", 10_000)))
	require.Regexp(t, `^[ -~]{1,300}$`, text)
}
