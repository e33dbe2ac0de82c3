package s3

import (
	"math/big"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// unbounded reads digits as a number that cannot overflow.
func unbounded(digits string) *big.Int {
	number, _ := new(big.Int).SetString("0"+digits, 10)
	return number
}

// The reference asks of each byte whether the header means it, as RFC 9110 defines that.
func FuzzRangeSelectsExactlyTheBytesThatItNames(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=3-", "bytes=-4", "bytes=-0", "bytes=5-2", "BYTES= 1-99999999999999999999", "bytes=0-1,3-4", "bytes=10-", "bytes=-"} {
		f.Add(seed, uint8(10))
	}
	form := regexp.MustCompile(`^(?i:bytes)=[\s\v\x{85}\pZ]*(\d*)-(\d*)[\s\v\x{85}\pZ]*$`)
	f.Fuzz(func(t *testing.T, header string, size uint8) {
		got, err := parseRange(header, int64(size))
		whole := selection{Span: schemas.Span{Length: int64(size)}}
		found := form.FindStringSubmatch(header)
		if found == nil {
			found = make([]string, 3)
		}
		from, to := found[1], found[2]
		first, last := unbounded(from), unbounded(to)
		if from+to == "" || to != "" && last.Cmp(first) < 0 || from == "" && size == 0 && last.Sign() > 0 {
			if err != nil { // numbers beyond any object are all one to the parser
				require.False(t, first.Cmp(big.NewInt(1<<62)) < 0, err)
				return
			}
			require.Equal(t, whole, got)
			return
		}
		want := selection{partial: true}
		for at := int64(size) - 1; at >= 0; at-- {
			here := big.NewInt(at)
			if from == "" && big.NewInt(int64(size)-at).Cmp(last) <= 0 || from != "" && here.Cmp(first) >= 0 && (to == "" || here.Cmp(last) <= 0) {
				want.Offset, want.Length = at, want.Length+1
			}
		}
		if want.Length == 0 {
			require.Equal(t, s3error.InvalidRange, s3error.CodeOf(err))
			return
		}
		require.NoError(t, err)
		require.Equal(t, want, got)
	})
}

func FuzzCopyRangeIsWhatItSaysOrBeyondAnyObject(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=2-1", "bytes=1-", "bytes=0-9223372036854775807", "bytes=1-99999999999999999999", "0-1"} {
		f.Add(seed)
	}
	form := regexp.MustCompile(`^bytes=(\d+)-(\d+)$`)
	f.Fuzz(func(t *testing.T, header string) {
		got, err := parseCopyRange(header)
		switch found := form.FindStringSubmatch(header); {
		case header == "":
			require.NoError(t, err)
			require.Nil(t, got)
		case found != nil && unbounded(found[2]).BitLen() > 62:
			require.True(t, err != nil || got.Length > 0 && got.Offset+(got.Length-1) >= 1<<62, "%+v", got)
		case found == nil || unbounded(found[2]).Cmp(unbounded(found[1])) < 0:
			require.Equal(t, s3error.InvalidArgument, s3error.CodeOf(err))
		default:
			first, last := unbounded(found[1]).Int64(), unbounded(found[2]).Int64()
			require.Equal(t, &schemas.Span{Offset: first, Length: last - first + 1}, got)
		}
	})
}

func FuzzContinuationTokenGivesItsKeyBack(f *testing.F) {
	for _, seed := range []string{"", "a//b\x00é", "1.YQ", "1.YQ==", "YQ"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		require.Regexp(t, `^[\w.-]*$`, token(text), "it needs no escape in a URL or in XML")
		key, err := parseToken(token(text))
		require.NoError(t, err)
		require.Equal(t, text, key)
		if _, err := parseToken(text); err != nil {
			require.Equal(t, s3error.InvalidArgument, s3error.CodeOf(err))
		} else {
			require.True(t, text == "" || strings.HasPrefix(text, tokenMark))
		}
	})
}
