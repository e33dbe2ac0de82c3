package processor

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func FuzzEntryReachesOnlyItsTargetWithItsKey(f *testing.F) {
	f.Add("s", "s", "a//b\x00")
	f.Add("s", `s","target":"t`, strings.Repeat("<", schemas.MaxKeyBytes))
	f.Add("a&b", "a&b", strings.Repeat("\x01", schemas.MaxKeyBytes))
	f.Fuzz(func(t *testing.T, site, target, key string) {
		if target == "" || len(target) > maxNameBytes || key == "" || len(key) > schemas.MaxKeyBytes || !utf8.ValidString(target+" "+key) {
			return // no populator writes such an entry
		}
		for _, reader := range []string{site, target} {
			name, ours, err := readEntry(encodeEntry(t, target, key), targetName{name: reader})
			require.NoError(t, err)
			if require.Equal(t, reader == target, ours); ours {
				require.Equal(t, keyName{bucket: "photos", key: key}, name)
			}
		}
	})
}

func FuzzAnyRecordIsSkippedParkedOrNamesWhatCanExist(f *testing.F) {
	usual := encodeEntry(f, "s", "k")
	f.Add(usual, false)
	f.Add([]byte(strings.Replace(string(usual), "photos", "/", 1)), false)
	f.Add([]byte(`{"schemaVersion":1,"kind":"cleanup","target":"s","blob":"019b7ca3c1480000f3a1c09e5d7b2e46"}`), true)
	f.Add([]byte(`{"schemaVersion":1,"kind":"cleanup","target":"s","blob":"\u0000"}`), true)
	possible := regexp.MustCompile(`^[a-z0-9.-]{1,63}$`)
	f.Fuzz(func(t *testing.T, value []byte, location bool) {
		name, ours, err := readEntry(value, targetName{name: "s", location: location})
		if err != nil {
			require.False(t, ours)
			require.Regexp(t, `^[ -~]{1,100}$`, err.Error())
		}
		if !ours {
			return
		}
		var entry schemas.Entry
		require.NoError(t, json.Unmarshal(value, &entry))
		require.Equal(t, schemas.SchemaVersion, entry.SchemaVersion)
		require.Equal(t, "s", entry.Target)
		require.Regexp(t, possible, name.bucket+name.blob)
		if location {
			require.Equal(t, keyName{blob: entry.Blob}, name)
		} else {
			require.Equal(t, keyName{bucket: entry.Bucket, key: entry.Key}, name)
			require.True(t, name.key != "" && len(name.key) <= schemas.MaxKeyBytes)
		}
	})
}
