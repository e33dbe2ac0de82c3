package s3

import (
	"errors"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// selection is the bytes that a GET or HEAD is about.
type selection struct {
	schemas.Span
	partial bool
	// part is the partNumber that was asked for, or 0.
	part int
}

func (c *call) selectBytes(object gateway.Object) (selected selection, err error) {
	header := c.header("Range")
	if c.verified.Query.Has("partNumber") {
		if header != "" {
			return selected, s3error.New(s3error.InvalidRequest, "A request may have a Range or a partNumber, but not both.")
		}
		if selected.part, err = c.partNumber(); err == nil {
			selected.Span, err = object.PartSpan(selected.part)
		}
		selected.partial = selected.Length > 0 // Content-Range has no form for no bytes
		return selected, err
	}
	if !rangeApplies(c.header("If-Range"), object) {
		header = ""
	}
	if selected, err = parseRange(header, object.Size); err != nil {
		c.set("Content-Range", "bytes */"+strconv.FormatInt(object.Size, 10))
	}
	return selected, err
}

// rangeApplies reports whether the client's earlier bytes, if it names any, are of this object.
func rangeApplies(ifRange string, object gateway.Object) bool {
	return ifRange == "" || strings.Trim(ifRange, `"`) == object.ETag || parseDate(ifRange).Unix() == object.Modified.Unix()
}

// parseRange reads a Range header. Like AWS, it selects the whole object unless that is one valid
// range of bytes, which the answer's status tells the client.
func parseRange(header string, size int64) (selection, error) {
	whole := selection{Span: schemas.Span{Length: size}}
	unit, spec, _ := strings.Cut(header, "=")
	from, to, ok := strings.Cut(strings.TrimSpace(spec), "-")
	if !ok || !strings.EqualFold(unit, "bytes") {
		return whole, nil
	}
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	switch {
	case from == "" && hasLast && last > 0 && size == 0:
		return whole, nil
	case from == "" && hasLast:
		first, last = max(0, size-last), size-1
	case hasFirst && to == "":
		last = size - 1
	case !hasFirst || !hasLast || last < first:
		return whole, nil
	}
	if first >= size {
		return selection{}, s3error.New(s3error.InvalidRange, "The range is not within the object, which has %d bytes.", size)
	}
	return selection{Span: schemas.Span{Offset: first, Length: min(last, size-1) - first + 1}, partial: true}, nil
}

// parseOffset reads digits. Too many of them give the largest offset.
func parseOffset(text string) (int64, bool) {
	offset, err := strconv.ParseUint(text, 10, 63)
	return int64(offset), err == nil || errors.Is(err, strconv.ErrRange) && strings.Trim(text, "0123456789") == ""
}

// parseCopyRange reads x-amz-copy-source-range, which has only one form. It returns nil for an empty one.
func parseCopyRange(header string) (*schemas.Span, error) {
	if header == "" {
		return nil, nil
	}
	spec, isBytes := strings.CutPrefix(header, "bytes=")
	from, to, _ := strings.Cut(spec, "-")
	first, hasFirst := parseOffset(from)
	last, hasLast := parseOffset(to)
	if length := last - first + 1; isBytes && hasFirst && hasLast && length > 0 {
		return &schemas.Span{Offset: first, Length: length}, nil
	}
	return nil, s3error.New(s3error.InvalidArgument, "x-amz-copy-source-range must be bytes=FIRST-LAST, counted from 0.")
}
