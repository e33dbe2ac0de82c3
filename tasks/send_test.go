package tasks

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

// The task's behaviour under faults is tested with the real routes, in internal/delivery.

func TestPlanOfASingleWriteCoversItWithinS3sLimits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.Int64Range(0, 5<<30).Draw(t, "size")
		spans := plan(schemas.Work{Size: size, PartSizes: []int64{size}})
		require.Equal(t, size > singleLimit, len(spans) > 1)
		require.LessOrEqual(t, len(spans), 10000)
		var end int64
		for i, span := range spans {
			require.Equal(t, end, span.Offset)
			require.True(t, span.Length >= 5<<20 || i == len(spans)-1)
			end += span.Length
		}
		require.Equal(t, size, end)
	})
}

func TestPlanKeepsTheSourcesParts(t *testing.T) {
	require.Equal(t, []schemas.Span{{Length: 6 << 20}, {Offset: 6 << 20, Length: 1}},
		plan(schemas.Work{Size: 6<<20 + 1, PartSizes: []int64{6 << 20, 1}}))
}

func TestHugeImportStaysWithinTheLimitOfParts(t *testing.T) {
	for _, size := range []int64{splitSize * maxParts, splitSize*maxParts + 1, 5 << 40} {
		spans := plan(schemas.Work{Size: size, PartSizes: []int64{size}})
		last := spans[len(spans)-1]
		require.LessOrEqual(t, len(spans), 10000)
		require.Equal(t, size, last.Offset+last.Length)
	}
}
