package broker

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The positions of the fields in the header of a Kafka record batch.
const (
	batchLengthAt    = 8
	batchBodyAt      = 12
	batchLastDeltaAt = 23
	batchHeaderBytes = 61
)

// inspect finds the damage that kfake would load without a word. Without its list of topics, for
// one, it would append new records to old segments and then serve the wrong bytes.
func inspect(dir string) error {
	listing, err := listFiles(dir)
	if err != nil {
		return err
	}
	if err := checkManifest(dir, listing); err != nil || len(listing) == 0 {
		return err
	}
	for _, name := range []string{"meta.json", "topics.json", "groups.log"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	partitions, err := os.ReadDir(filepath.Join(dir, "partitions"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, partition := range partitions {
		if !partition.IsDir() {
			continue
		}
		if err := inspectPartition(filepath.Join(dir, "partitions", partition.Name())); err != nil {
			return fmt.Errorf("partition %s: %w", partition.Name(), err)
		}
	}
	return nil
}

// inspectPartition checks that offsets run on without a gap. A batch's checksum, which kfake
// verifies, covers neither its offset nor the absence of its neighbours.
func inspectPartition(dir string) error {
	files, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	var bases []int64
	for _, file := range files {
		name, isSegment := strings.CutSuffix(file.Name(), ".dat")
		if base, err := strconv.ParseInt(name, 10, 64); isSegment && err == nil {
			bases = append(bases, base)
		}
	}
	slices.Sort(bases)
	var next int64
	for i, base := range bases {
		if i > 0 && base != next {
			return fmt.Errorf("segment %d follows one that ends at offset %d", base, next)
		}
		segment, err := os.ReadFile(filepath.Join(dir, strconv.FormatInt(base, 10)+".dat"))
		if err != nil {
			return err
		}
		if next, err = segmentEnd(segment, base); err != nil {
			return fmt.Errorf("segment %d: %w", base, err)
		}
	}
	return nil
}

func segmentEnd(segment []byte, offset int64) (int64, error) {
	for len(segment) > 0 {
		if len(segment) < batchHeaderBytes {
			return 0, fmt.Errorf("cut short at offset %d", offset)
		}
		size := batchBodyAt + int64(binary.BigEndian.Uint32(segment[batchLengthAt:]))
		if int64(binary.BigEndian.Uint64(segment)) != offset || size < batchHeaderBytes || size > int64(len(segment)) {
			return 0, fmt.Errorf("no whole batch at offset %d", offset)
		}
		offset += int64(binary.BigEndian.Uint32(segment[batchLastDeltaAt:])) + 1
		segment = segment[size:]
	}
	return offset, nil
}
