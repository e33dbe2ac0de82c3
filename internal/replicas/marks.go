package replicas

import (
	"slices"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxPartsText bounds the list of a version's part sizes, which counts against a site's limit on metadata.
const maxPartsText = 100

// Marks is what a replica's metadata says about the version that it was made from.
type Marks struct {
	// Version is empty for an object that Afterbeat did not write.
	Version metadata.Stamp
	// ETag is set only where the site's own may differ.
	ETag string
	// Parts has the sizes of a multipart version's parts, unless they were too irregular to list.
	Parts []int64
}

// On adds the marks to a version's attributes. They replace any of the user's under those names, because
// a repeated delivery and a restore rely on them.
func (m Marks) On(attributes schemas.Attributes) schemas.Attributes {
	attributes = Unmarked(attributes)
	for _, item := range [...]schemas.Pair{
		{Name: schemas.MetaReplicaStatus, Value: schemas.ReplicaStatus},
		{Name: schemas.MetaReplicaVersion, Value: string(m.Version)},
		{Name: schemas.MetaReplicaETag, Value: m.ETag},
		{Name: schemas.MetaReplicaParts, Value: formatParts(m.Parts)},
	} {
		if item.Value != "" {
			attributes.Metadata = append(attributes.Metadata, item)
		}
	}
	return attributes
}

// Unmarked returns attributes without the marks.
func Unmarked(attributes schemas.Attributes) schemas.Attributes {
	attributes.Metadata = slices.DeleteFunc(slices.Clone(attributes.Metadata), func(item schemas.Pair) bool {
		switch item.Name {
		case schemas.MetaReplicaStatus, schemas.MetaReplicaVersion, schemas.MetaReplicaETag, schemas.MetaReplicaParts:
			return true
		default:
			return false
		}
	})
	return attributes
}

// MarksOf reads the marks of an object of the given size. Anyone may have written them, so what is
// malformed counts as absent.
func MarksOf(attributes schemas.Attributes, size int64) (m Marks) {
	for _, item := range attributes.Metadata {
		switch item.Name {
		case schemas.MetaReplicaVersion:
			m.Version, _ = metadata.ParseStamp(item.Value)
		case schemas.MetaReplicaETag:
			if IsETag(item.Value) {
				m.ETag = item.Value
			}
		case schemas.MetaReplicaParts:
			m.Parts = parseParts(item.Value, size)
		}
	}
	return m
}

// IsETag reports whether text has the form of an ETag of S3's.
func IsETag(text string) bool {
	digest, count, multipart := strings.Cut(text, "-")
	parts, err := strconv.ParseUint(count, 10, 16)
	return len(digest) == 32 && strings.Trim(digest, "0123456789abcdef") == "" && (!multipart || err == nil && parts >= 1 && parts <= metadata.MaxParts)
}

func formatParts(sizes []int64) string {
	var runs []string
	for len(sizes) > 0 {
		count := 1
		for count < len(sizes) && sizes[count] == sizes[0] {
			count++
		}
		run := strconv.FormatInt(sizes[0], 10)
		if count > 1 {
			run += "x" + strconv.Itoa(count)
		}
		runs, sizes = append(runs, run), sizes[count:]
	}
	if text := strings.Join(runs, ","); len(text) <= maxPartsText {
		return text
	}
	return ""
}

func parseParts(text string, total int64) (sizes []int64) {
	for run := range strings.SplitSeq(text, ",") {
		sizeText, countText, repeated := strings.Cut(run, "x")
		if !repeated {
			countText = "1"
		}
		size, sizeErr := strconv.ParseUint(sizeText, 10, 40)
		count, countErr := strconv.ParseUint(countText, 10, 16)
		if sizeErr != nil || countErr != nil || len(sizes)+int(count) > metadata.MaxParts {
			return nil
		}
		sizes, total = append(sizes, slices.Repeat([]int64{int64(size)}, int(count))...), total-int64(size*count)
	}
	if total != 0 {
		return nil
	}
	return sizes
}
