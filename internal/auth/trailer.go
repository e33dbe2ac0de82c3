package auth

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	trailerSignature = "x-amz-trailer-signature"

	// maxTrailerLines leaves room for a checksum, its signature and the blank lines that clients put around them.
	maxTrailerLines = 8
)

// readTrailer checks all that follows the last chunk, and only then publishes the checksum.
func (c *chunkReader) readTrailer() error {
	lines, err := c.readTrailerLines()
	if err != nil {
		return err
	}
	name := c.verified.TrailerName
	signed := name != "" && c.chain != nil

	var value, signature string
	for _, line := range lines {
		field, text, _ := strings.Cut(line, ":")
		switch {
		case name != "" && value == "" && strings.EqualFold(field, name):
			value = strings.TrimSpace(text)
		case signed && signature == "" && strings.EqualFold(field, trailerSignature):
			signature = strings.TrimSpace(text)
		default:
			return s3error.New(s3error.MalformedTrailerError, "The trailer %.64q is repeated, or x-amz-trailer did not declare it.", field)
		}
	}
	if name != "" && value == "" {
		return s3error.New(s3error.MalformedTrailerError, "The trailer %s was declared but not sent.", name)
	}
	if signed {
		sent, ok := parseDigest(signature)
		if !ok {
			return s3error.New(s3error.MalformedTrailerError, "The trailer has no %s of 64 hex digits.", trailerSignature)
		}
		if !c.chain.acceptTrailer(name, value, sent) {
			return s3error.New(s3error.SignatureDoesNotMatch, "The signature of the trailer does not match.")
		}
	}
	c.verified.trailerValue = value
	return nil
}

// readTrailerLines reads to the end of the body, which a blank line must close, and returns the lines that are not blank.
// A blank line does not end the reading, because some clients put one between the checksum and its signature.
func (c *chunkReader) readTrailerLines() ([]string, error) {
	var lines []string
	for range maxTrailerLines {
		line, err := c.readLine()
		if err != nil {
			return nil, err
		}
		if line = bytes.TrimRight(line, "\r\n"); len(line) > 0 {
			lines = append(lines, string(line))
			continue
		}
		if _, err := c.source.Peek(1); errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return nil, readError(err)
		}
	}
	return nil, s3error.New(s3error.MalformedTrailerError, "More than %d lines follow the last chunk.", maxTrailerLines)
}
