package checksum

import (
	"encoding/binary"
	"hash/crc32"
)

// nvmePolynomial is bit-reversed, like the polynomials of hash/crc32.
const nvmePolynomial = 0x9a6c9329ac4bc9b5

// Part is the sum of a run of bytes, and its length.
type Part struct {
	Sum  []byte
	Size int64
}

// Composite returns the digest of the parts' sums laid end to end: S3's COMPOSITE checksum, without its "-N".
func (a Algorithm) Composite(parts []Part) []byte {
	h := a.New()
	for _, part := range parts {
		h.Write(part.Sum)
	}
	return h.Sum(nil)
}

// Combine returns the CRC of the parts' bytes laid end to end: S3's FULL_OBJECT checksum.
// It returns nil if the algorithm is not a CRC, or if a part has a negative size or a sum of the wrong length.
func (a Algorithm) Combine(parts []Part) []byte {
	var r ring
	switch a {
	case CRC32:
		r = ring{polynomial: crc32.IEEE, one: 1 << 31}
	case CRC32C:
		r = ring{polynomial: crc32.Castagnoli, one: 1 << 31}
	case CRC64NVME:
		r = ring{polynomial: nvmePolynomial, one: 1 << 63}
	default:
		return nil
	}

	// These CRCs start from all ones and end by inverting, and the two cancel: crc(A‖B) = crc(A)·x^(8·len(B)) + crc(B).
	var crc uint64
	shift, shiftSize := r.one, int64(0)
	for _, part := range parts {
		if len(part.Sum) != a.Size() || part.Size < 0 {
			return nil
		}
		// The parts of an upload mostly have one size, so the costly power is seldom taken.
		if part.Size != shiftSize {
			shift, shiftSize = r.shift(part.Size), part.Size
		}
		var sum [8]byte
		copy(sum[8-a.Size():], part.Sum)
		crc = r.multiply(crc, shift) ^ binary.BigEndian.Uint64(sum[:])
	}
	return binary.BigEndian.AppendUint64(nil, crc)[8-a.Size():]
}

// ring is the polynomials over GF(2) modulo a CRC's own. Bits are reversed: one is x^0, and one>>n is x^n.
type ring struct {
	polynomial uint64
	one        uint64
}

func (r ring) multiply(a, b uint64) uint64 {
	var product uint64
	for term := r.one; term != 0; term >>= 1 {
		if a&term != 0 {
			product ^= b
		}
		b = b>>1 ^ r.polynomial*(b&1)
	}
	return product
}

// shift returns x^(8·size), by repeated squaring.
func (r ring) shift(size int64) uint64 {
	power := r.one
	for square := r.one >> 8; size > 0; size >>= 1 {
		if size&1 != 0 {
			power = r.multiply(power, square)
		}
		square = r.multiply(square, square)
	}
	return power
}
