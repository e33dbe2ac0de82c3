package sim

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// inlineLimit is the largest body that the built-in location keeps in the metadata.
	inlineLimit = 64 << 10
	// leastPart is S3's minimum for all parts but the last.
	leastPart = 5 << 20
)

// bodies gives out bytes. All large parts are the same, which spares the backends keeping and hashing each.
type bodies struct {
	large    []byte
	largeMD5 [md5.Size]byte
}

func newBodies() *bodies {
	b := &bodies{large: make([]byte, leastPart)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(b.large)
	b.largeMD5 = md5.Sum(b.large)
	return b
}

// draw returns bytes that no other write of the seed is likely to have.
func (b *bodies) draw(random *rand.Rand, size int) []byte {
	return b.large[1+random.IntN(leastPart-size-1):][:size]
}

func (b *bodies) digest(data []byte) []byte {
	sum := b.largeMD5
	if !bytes.Equal(data, b.large) {
		sum = md5.Sum(data)
	}
	return sum[:]
}

// receive reads a body of a size to its end.
func (b *bodies) receive(body io.Reader, size int64) (data []byte, err error) {
	if size == leastPart {
		data, err = b.receiveLarge(body)
	} else {
		data = make([]byte, size)
		_, err = io.ReadFull(body, data)
	}
	if err != nil {
		return nil, err
	}
	if more, err := io.Copy(io.Discard, body); more > 0 || err != nil {
		return nil, cmp.Or(err, errors.New("the body is too long"))
	}
	return data, nil
}

// receiveLarge allocates only for bytes that are not the large part's.
func (b *bodies) receiveLarge(body io.Reader) ([]byte, error) {
	chunk := make([]byte, 64<<10)
	for at := 0; at < leastPart; at += len(chunk) {
		if _, err := io.ReadFull(body, chunk); err != nil {
			return nil, err
		}
		if !bytes.HasPrefix(b.large[at:], chunk) {
			data := slices.Clone(b.large)
			_, err := io.ReadFull(body, data[at+copy(data[at:], chunk):])
			return data, err
		}
	}
	return b.large, nil
}

// content is the bytes of a version, part by part.
type content [][]byte

func (c content) size() (size int64) {
	for _, part := range c {
		size += int64(len(part))
	}
	return size
}

// equals does not mind where the parts end.
func (c content) equals(other content) bool {
	var mine, theirs []byte
	for c.size()+int64(len(mine)) == other.size()+int64(len(theirs)) {
		switch n := min(len(mine), len(theirs)); {
		case len(mine) == 0 && len(c) > 0:
			mine, c = c[0], c[1:]
		case len(theirs) == 0 && len(other) > 0:
			theirs, other = other[0], other[1:]
		case n == 0:
			return true
		case !bytes.Equal(mine[:n], theirs[:n]):
			return false
		default:
			mine, theirs = mine[n:], theirs[n:]
		}
	}
	return false
}

func (c content) open(span schemas.Span) io.ReadCloser {
	var readers []io.Reader
	for _, part := range c {
		skip := min(span.Offset, int64(len(part)))
		readers, span.Offset = append(readers, bytes.NewReader(part[skip:])), span.Offset-skip
	}
	return io.NopCloser(io.LimitReader(io.MultiReader(readers...), span.Length))
}

func partName(verb string, number int) string { return fmt.Sprint(verb, " ", number) }
