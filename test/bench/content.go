package main

import (
	"crypto/rand"
	"fmt"
	"io"
)

const (
	keyPrefix = "objects/"
	blockSize = 4 << 10
	// poolStarts is prime, so that no two of a million objects, or of an object's blocks, are alike.
	poolStarts = 4_194_301
)

// content makes the bytes of objects. Each block is a window on one random pool, so that any
// range can be made again for checking, at the cost of a copy.
type content []byte

func newContent() content {
	pool := make(content, poolStarts+blockSize)
	_, _ = rand.Read(pool) // documented never to fail
	return pool
}

// object is one of the objects that a run writes.
type object struct {
	pool   content
	number int64
	size   int64
	// name is its key, unless that is made from its number.
	name string
}

// objects returns count objects, numbered from first.
func (c content) objects(first, count int, size byteCount) []object {
	objects := make([]object, count)
	for i := range objects {
		objects[i] = object{pool: c, number: int64(first + i), size: int64(size)}
	}
	return objects
}

func (o object) key() string {
	if o.name != "" {
		return o.name
	}
	return fmt.Sprintf("%s%08d", keyPrefix, o.number)
}

// newFolder returns a prefix that a peer has had from no earlier run.
func newFolder() string { return rand.Text()[:7] + "/" }

func inNewFolder(objects []object) []object {
	folder := newFolder()
	for i, o := range objects {
		objects[i].name = fmt.Sprintf("%s%08d", folder, o.number)
	}
	return objects
}

func (o object) span(offset, length int64) *io.SectionReader {
	return io.NewSectionReader(o, offset, length)
}

// ReadAt has no end: span sets that.
func (o object) ReadAt(p []byte, offset int64) (n int, _ error) {
	for n < len(p) {
		block, within := (offset+int64(n))/blockSize, (offset+int64(n))%blockSize
		start := (o.number*7919 + block*104_729) % poolStarts
		n += copy(p[n:], o.pool[start+within:start+blockSize])
	}
	return n, nil
}
