package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

func TestUploadReachesItsLimitsAndNoByteFurther(t *testing.T) {
	// The first part has its size, and the others share what is left of the total.
	complete := func(count int, first, total int64) error {
		stored, chosen := make([]UploadPart, count), make([]ChosenPart, count)
		for i := range count {
			stored[i].Number, chosen[i].Number, stored[i].Size = i+1, i+1, first
			if i > 0 {
				stored[i].Size = total / int64(count-i)
			}
			total -= stored[i].Size
		}
		_, _, err := chooseParts(Upload{}, stored, chosen)
		return err
	}
	require.NoError(t, complete(MaxParts, 5<<20, 5<<40))
	require.Equal(t, s3error.EntityTooLarge, s3error.CodeOf(complete(MaxParts, 5<<20, 5<<40+1)))
	require.Equal(t, s3error.EntityTooSmall, s3error.CodeOf(complete(2, 5<<20-1, 20<<20)))
}
