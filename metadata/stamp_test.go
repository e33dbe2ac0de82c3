package metadata

import (
	"fmt"
	"math/big"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzVersionIDIsANumberInOneSpelling(f *testing.F) {
	for _, seed := range []string{
		"019b7ca3c1480000f3a1c09e5d7b2e46", "019b7ca3c1480000ffffffffffffffff", "019B7CA3C1480000F3A1C09E5D7B2E46", "019b7ca3c1480000+3a1c09e5d7b2e46", "null", "",
	} {
		f.Add(seed, int64(1))
		f.Add(seed, int64(-1<<63))
	}
	form, modulus := regexp.MustCompile(`^[0-9a-f]{32}$`), new(big.Int).Lsh(big.NewInt(1), 128)
	f.Fuzz(func(t *testing.T, text string, places int64) {
		stamp, ok := ParseStamp(text)
		if require.Equal(t, form.MatchString(text), ok); !ok {
			return
		}
		number, _ := new(big.Int).SetString(text, 16)
		require.Equal(t, new(big.Int).Rsh(number, 80).Int64(), stamp.Time().UnixMilli())
		require.Equal(t, fmt.Sprintf("%032x", number.Mod(number.Add(number, big.NewInt(places)), modulus)), string(stamp.Plus(places)))
	})
}
