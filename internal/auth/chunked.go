package auth

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// maxLine bounds a line of framing, and is all that is buffered: larger reads of data pass the buffer by.
const maxLine = 512

// chunkReader decodes an aws-chunked body. It hands data on before the chunk's signature is checked,
// which keeps memory flat whatever size a chunk declares; the caller commits only on io.EOF.
type chunkReader struct {
	source   *bufio.Reader
	verified *Verified // gives the size and the trailer's name, and takes the trailer's value
	chain    *chain    // nil if the chunks are unsigned

	decoded   int64
	chunkLeft int64
	signature digest // of the present chunk
	err       error
}

func newChunkReader(source io.Reader, verified *Verified, signatures *chain) *chunkReader {
	return &chunkReader{source: bufio.NewReaderSize(source, maxLine), verified: verified, chain: signatures}
}

func (c *chunkReader) Read(b []byte) (int, error) {
	if c.err == nil && c.chunkLeft == 0 {
		c.err = c.openChunk()
	}
	if c.err != nil {
		return 0, c.err
	}

	n, err := c.source.Read(b[:min(int64(len(b)), c.chunkLeft)])
	c.decoded += int64(n)
	c.chunkLeft -= int64(n)
	if c.chain != nil {
		c.chain.data.Write(b[:n])
	}
	if err != nil {
		c.err = readError(err)
	} else if c.chunkLeft == 0 {
		c.err = c.closeChunk()
	}
	// A caller that stops at the declared size must not get there until all that follows has been checked.
	if c.err == nil && c.decoded == c.verified.Size {
		c.err = c.openChunk()
	}
	if c.err != nil && !errors.Is(c.err, io.EOF) {
		return 0, c.err
	}
	return n, c.err
}

// openChunk reads a chunk's header. After that of the last chunk it checks the rest, and returns io.EOF if all is well.
func (c *chunkReader) openChunk() error {
	line, err := c.readLine()
	if err != nil {
		return err
	}
	line, ok := bytes.CutSuffix(line, []byte("\r\n"))
	if ok && c.chain != nil {
		var signature []byte
		line, signature, _ = bytes.Cut(line, []byte(";chunk-signature="))
		if c.signature, ok = parseDigest(signature); !ok {
			return s3error.New(s3error.InvalidRequest, "The chunk at byte %d has no chunk-signature of 64 hex digits.", c.decoded)
		}
	}
	size, err := strconv.ParseUint(string(line), 16, 63)
	if !ok || err != nil {
		return s3error.New(s3error.InvalidRequest,
			"The body is not aws-chunked as declared: the chunk at byte %d does not open with a line that gives its size in hex.", c.decoded)
	}
	c.chunkLeft = int64(size)

	declared := c.verified.Size
	switch {
	case declared >= 0 && c.chunkLeft > declared-c.decoded:
		return s3error.New(s3error.IncompleteBody, "The chunks hold more than the %d bytes of x-amz-decoded-content-length.", declared)
	case c.chunkLeft > 0:
		return nil
	case c.decoded < declared:
		return s3error.New(s3error.IncompleteBody, "The chunks hold %d bytes, but x-amz-decoded-content-length is %d.", c.decoded, declared)
	}
	if err := c.checkChunk(); err != nil {
		return err
	}
	if err := c.readTrailer(); err != nil {
		return err
	}
	return io.EOF
}

func (c *chunkReader) closeChunk() error {
	end, err := c.source.Peek(2)
	if err != nil {
		return readError(err)
	}
	if string(end) != "\r\n" {
		return s3error.New(s3error.InvalidRequest, "The chunk that should end at byte %d is not followed by CRLF.", c.decoded)
	}
	if _, err := c.source.Discard(2); err != nil {
		return readError(err)
	}
	return c.checkChunk()
}

func (c *chunkReader) checkChunk() error {
	if c.chain != nil && !c.chain.acceptChunk(c.signature) {
		return s3error.New(s3error.SignatureDoesNotMatch, "The signature of the chunk that ends at byte %d does not match.", c.decoded)
	}
	return nil
}

// readLine returns a line with its ending, valid until the next read.
func (c *chunkReader) readLine() ([]byte, error) {
	line, err := c.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, s3error.New(s3error.InvalidRequest,
			"The body is not aws-chunked as declared: a line of framing at byte %d is longer than %d bytes.", c.decoded, maxLine)
	}
	if err != nil {
		return nil, readError(err)
	}
	return line, nil
}
