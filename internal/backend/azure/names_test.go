package azure

import (
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

// These undo the mappings as the manual tells a reader to, and share no code with them.
func keyOf(name string) string { return decodeAll(`~x[0-9A-F]{2}`, name) }
func tagOf(text string) string { return decodeAll(`=[0-9A-F]{2}`, text) }

func nameOf(name string) string { return decodeAll(`__[0-9a-f]{2}|_`, strings.ToLower(name)) }

func valueOf(text string) string {
	word, ok := strings.CutPrefix(text, "=?UTF-8?B?")
	if !ok {
		return text
	}
	raw, _ := base64.StdEncoding.DecodeString(strings.TrimSuffix(word, "?="))
	return string(raw)
}

func decodeAll(pattern, text string) string {
	return regexp.MustCompile(pattern).ReplaceAllStringFunc(text, func(match string) string {
		if match == "_" {
			return "-"
		}
		raw, _ := hex.DecodeString(match[len(match)-2:])
		return string(raw)
	})
}

// awkward draws text that is dense in what the mappings treat specially.
func awkward() *rapid.Generator[string] {
	pieces := rapid.SampledFrom([]string{
		"a", "A", "1", "5f", "2F", "-", "_", ".", "/", `\`, " ", "~", "~x", "=", "=?UTF-8?B?", "?=", "\n", "\u0085", "é", "\ufffd", "\xff",
	})
	return rapid.Map(rapid.SliceOfN(rapid.OneOf(pieces, pieces, rapid.StringN(1, 1, -1)), 1, 12), func(p []string) string { return strings.Join(p, "") })
}

// What can be undone cannot collide.
func TestEveryMappingIsAllowedAndReversible(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := awkward().Draw(t, "text")

		name, err := blobName(text)
		require.NoError(t, err)
		require.True(t, utf8.ValidString(name))
		require.NotRegexp(t, `^/|//|\./|[./ ]$|[\\\p{Cc}\p{Co}\x{fff0}-\x{ffff}]`, name)
		require.Equal(t, text, keyOf(name))

		require.Regexp(t, `^[a-z_][a-z0-9_]*$`, metadataName(text))
		require.NotRegexp(t, `_$`, metadataName(text))
		require.Equal(t, text, nameOf(strings.ToUpper(metadataName(text))))

		require.Regexp(t, `^[!-~]([ -~]*[!-~])?$`, metadataValue(text))
		require.Equal(t, text, valueOf(metadataValue(text)))

		require.Regexp(t, `^[a-zA-Z0-9 +./:=_-]+$`, tagText(text))
		require.Equal(t, text, tagOf(tagText(text)))

		require.Equal(t, []string{text, text, text, text}, []string{
			unescape(name, keyMark), sourceName(metadataName(text)), sourceValue(metadataValue(text)), unescape(tagText(text), tagMark),
		})
	})
}

func TestEveryKeyOfAPrefixIsUnderExactlyOneNamePrefix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		characters := []rune(awkward().Draw(t, "key"))
		for end := range len(characters) + 1 {
			var holders int
			for _, prefix := range namePrefixes(string(characters[:end])) {
				if strings.HasPrefix(escapeKey(string(characters)), prefix) {
					holders++
				}
			}
			require.Equal(t, 1, holders, "%q", string(characters[:end]))
		}
	})
}

func TestOrdinaryNamesStayReadable(t *testing.T) {
	for name, want := range map[string]string{
		"colour": "colour", "scal-version-id": "scal_version_id", "a-b": "a_b", "a_b": "a__5fb", "a.b": "a__2eb", "1x": "__31x",
	} {
		require.Equal(t, want, metadataName(name))
	}
	for key, want := range map[string]string{
		"日本/a+b %2F~.txt": "日本/a+b %2F~.txt", "d/": "d~x2F", "a//b": "a/~x2Fb", `a\b.`: "a~x5Cb~x2E", "~x2F": "~x7Ex2F",
	} {
		name, err := blobName(key)
		require.NoError(t, err)
		require.Equal(t, want, name)
	}
	require.Equal(t, "k=v me=40example.org", tagText("k=v me@example.org"))
}

func TestDeepKeyKeepsToTheSegmentLimit(t *testing.T) {
	key := strings.Repeat("a/", 300) + "z"
	name, err := blobName(key)
	require.NoError(t, err)
	require.Len(t, strings.Split(name, "/"), 254)
	require.Equal(t, key, keyOf(name))
}

func TestWhatCannotFitIsRefusedWithTheCause(t *testing.T) {
	_, err := blobName(strings.Repeat("k", 1024))
	require.NoError(t, err)
	for _, key := range []string{"", strings.Repeat("k", 1023) + "."} {
		_, err = blobName(key)
		require.Contains(t, backendtest.RequireClass(t, schemas.Refused, err).Message, "1 to 1024")
	}
	_, err = newTags([]schemas.Pair{{Name: "title", Value: strings.Repeat("日", 29)}})
	require.Contains(t, backendtest.RequireClass(t, schemas.Refused, err).Message, `"title"`)
}
