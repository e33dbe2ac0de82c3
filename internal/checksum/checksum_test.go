package checksum_test

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/internal/checksum"
)

func partOf(a checksum.Algorithm, data []byte) checksum.Part {
	h := a.New()
	h.Write(data)
	return checksum.Part{Sum: h.Sum(nil), Size: int64(len(data))}
}

func crcs() []checksum.Algorithm {
	return slices.DeleteFunc(checksum.Algorithms(), func(a checksum.Algorithm) bool { return !a.IsCRC() })
}

func TestSumsMatchThePublishedCheckValues(t *testing.T) {
	want := map[checksum.Algorithm]string{
		checksum.CRC32:     "cbf43926",
		checksum.CRC32C:    "e3069283",
		checksum.CRC64NVME: "ae8b14860a799888",
		checksum.SHA1:      "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
		checksum.SHA256:    "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
	}
	for _, a := range checksum.Algorithms() {
		sum := partOf(a, []byte("123456789")).Sum
		require.Equal(t, want[a], hex.EncodeToString(sum), a)
		require.Len(t, sum, a.Size())
		require.Equal(t, "x-amz-checksum-"+strings.ToLower(string(a)), a.Header())
	}
}

func TestParseTakesAnyLetterCaseAndNothingElse(t *testing.T) {
	for _, a := range checksum.Algorithms() {
		got, ok := checksum.Parse(strings.ToLower(string(a)))
		require.True(t, ok)
		require.Equal(t, a, got)
	}
	for _, name := range []string{"", "MD5", "CRC32 ", "ſha1"} {
		_, ok := checksum.Parse(name)
		require.False(t, ok, name)
	}
}

func TestCompositeIsTheDigestOfTheSums(t *testing.T) {
	a, b := partOf(checksum.SHA256, []byte("a")), partOf(checksum.SHA256, []byte("b"))
	want := sha256.Sum256(slices.Concat(a.Sum, b.Sum))
	require.Equal(t, want[:], checksum.SHA256.Composite([]checksum.Part{a, b}))
}

func TestCombineEqualsTheCRCOfTheWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := rapid.SampledFrom(crcs()).Draw(t, "algorithm")
		pieces := rapid.SliceOf(rapid.SliceOfN(rapid.Byte(), 0, 600)).Draw(t, "pieces")
		var parts []checksum.Part
		for _, piece := range pieces {
			parts = append(parts, partOf(a, piece))
		}
		require.Equal(t, partOf(a, slices.Concat(pieces...)).Sum, a.Combine(parts))
	})
}

// Grouping must not matter, which reaches sizes that no test could hash.
func TestCombineIsAssociativeForHugeParts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := rapid.SampledFrom(crcs()).Draw(t, "algorithm")
		parts := make([]checksum.Part, 3)
		for i := range parts {
			parts[i].Sum = rapid.SliceOfN(rapid.Byte(), a.Size(), a.Size()).Draw(t, "sum")
			parts[i].Size = rapid.Int64Range(1, 5<<40).Draw(t, "size")
		}
		tail := checksum.Part{Sum: a.Combine(parts[1:]), Size: parts[1].Size + parts[2].Size}
		require.Equal(t, a.Combine(parts), a.Combine([]checksum.Part{parts[0], tail}))
	})
}

func TestCombineGivesNothingForWhatCannotBeCombined(t *testing.T) {
	require.Nil(t, checksum.SHA1.Combine([]checksum.Part{partOf(checksum.SHA1, nil)}))
	require.Nil(t, checksum.CRC32.Combine([]checksum.Part{partOf(checksum.CRC64NVME, nil)}))
	require.Nil(t, checksum.CRC32.Combine([]checksum.Part{{Sum: make([]byte, 4), Size: -1}}))
}

func BenchmarkCombineTenThousandUnequalParts(b *testing.B) {
	parts := make([]checksum.Part, 10_000)
	for i := range parts {
		parts[i] = checksum.Part{Sum: []byte("12345678"), Size: 5<<20 + int64(i)}
	}
	for b.Loop() {
		checksum.CRC64NVME.Combine(parts)
	}
}
