package main

import (
	"bufio"
	"io"
	"strconv"
	"strings"
)

// chunks reads the payload of a body in aws-chunked encoding, which some peers send. It checks no signature or trailer.
type chunks struct {
	body *bufio.Reader
	left int64
}

func (c *chunks) Read(p []byte) (int, error) {
	for c.left == 0 {
		line, err := c.body.ReadString('\n')
		if err != nil {
			return 0, io.ErrUnexpectedEOF
		}
		size, _, _ := strings.Cut(strings.TrimSpace(line), ";")
		if size == "" {
			continue // the end of the chunk before
		}
		if c.left, err = strconv.ParseInt(size, 16, 64); err != nil {
			return 0, err
		}
		if c.left <= 0 {
			return 0, io.EOF
		}
	}
	n, err := c.body.Read(p[:min(int64(len(p)), c.left)])
	c.left -= int64(n)
	return n, err
}
