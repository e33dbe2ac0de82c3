// Package checksum owns S3's checksum algorithms, and how the checksums of parts make that of an object.
package checksum

import (
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"hash/crc32"
	"strings"

	"github.com/minio/crc64nvme"
)

// Algorithm is a checksum algorithm, spelled as S3 spells it. Get one from a constant or from Parse.
type Algorithm string

// The supported algorithms.
const (
	CRC32     Algorithm = "CRC32"
	CRC32C    Algorithm = "CRC32C"
	CRC64NVME Algorithm = "CRC64NVME"
	SHA1      Algorithm = "SHA1"
	SHA256    Algorithm = "SHA256"
)

// Algorithms returns every supported algorithm.
func Algorithms() []Algorithm {
	return []Algorithm{CRC32, CRC32C, CRC64NVME, SHA1, SHA256}
}

// Parse returns the algorithm of that name, in any letter case.
func Parse(name string) (Algorithm, bool) {
	for _, a := range Algorithms() {
		// Equal lengths keep Unicode folding (the long s) out of it.
		if len(name) == len(a) && strings.EqualFold(name, string(a)) {
			return a, true
		}
	}
	return "", false
}

// New returns a hash whose Sum is big-endian, as S3 sends it. It panics if the algorithm is not a supported one.
func (a Algorithm) New() hash.Hash {
	switch a {
	case CRC32:
		return crc32.NewIEEE()
	case CRC32C:
		// MakeTable returns one shared table for this polynomial, which selects the processor's instruction.
		return crc32.New(crc32.MakeTable(crc32.Castagnoli))
	case CRC64NVME:
		return crc64nvme.New()
	case SHA1:
		return sha1.New()
	case SHA256:
		return sha256.New()
	default:
		panic("checksum: unknown algorithm " + string(a))
	}
}

// Size returns the length of a sum in bytes, or 0 if the algorithm is not a supported one.
func (a Algorithm) Size() int {
	switch a {
	case CRC32, CRC32C:
		return crc32.Size
	case CRC64NVME:
		return crc64nvme.Size
	case SHA1:
		return sha1.Size
	case SHA256:
		return sha256.Size
	default:
		return 0
	}
}

// Header returns the lower-case name of the header that carries the sum, or "" if the algorithm is not a supported one.
func (a Algorithm) Header() string {
	switch a {
	case CRC32:
		return "x-amz-checksum-crc32"
	case CRC32C:
		return "x-amz-checksum-crc32c"
	case CRC64NVME:
		return "x-amz-checksum-crc64nvme"
	case SHA1:
		return "x-amz-checksum-sha1"
	case SHA256:
		return "x-amz-checksum-sha256"
	default:
		return ""
	}
}

// IsCRC reports whether the sums of parts can be combined into the sum of the whole.
func (a Algorithm) IsCRC() bool {
	return a == CRC32 || a == CRC32C || a == CRC64NVME
}
