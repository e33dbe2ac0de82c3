package broker

import (
	"encoding/binary"
	"encoding/json"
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

// knownFormat is the version that kfake writes into meta.json.
const knownFormat = 1

// checkFormat refuses the files of a later release, which load would take for damaged.
func checkFormat(dir string) error {
	var meta struct {
		Version int `json:"version"`
	}
	text, _ := os.ReadFile(filepath.Join(dir, "meta.json"))
	if json.Unmarshal(text, &meta) == nil && meta.Version > knownFormat {
		return fmt.Errorf("its files have format %d, and this release knows up to %d: upgrade afterbeat, or empty the folder to give up past events", meta.Version, knownFormat)
	}
	return nil
}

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
	return eachPartition(dir, inspectPartition)
}

// eachPartition visits each partition's folder, with the first offsets of its segments in order.
func eachPartition(dir string, visit func(partition string, bases []int64) error) error {
	partitions, err := os.ReadDir(filepath.Join(dir, "partitions"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, partition := range partitions {
		if !partition.IsDir() {
			continue
		}
		path := filepath.Join(dir, "partitions", partition.Name())
		bases, err := segmentBases(path)
		if err == nil {
			err = visit(path, bases)
		}
		if err != nil {
			return fmt.Errorf("partition %s: %w", partition.Name(), err)
		}
	}
	return nil
}

func segmentBases(partition string) ([]int64, error) {
	files, err := os.ReadDir(partition)
	var bases []int64
	for _, file := range files {
		name, isSegment := strings.CutSuffix(file.Name(), ".dat")
		if base, err := strconv.ParseInt(name, 10, 64); isSegment && err == nil {
			bases = append(bases, base)
		}
	}
	slices.Sort(bases)
	return bases, err
}

func segmentPath(partition string, base int64) string {
	return filepath.Join(partition, strconv.FormatInt(base, 10)+".dat")
}

// inspectPartition checks that offsets run on without a gap. A batch's checksum, which kfake
// verifies, covers neither its offset nor the absence of its neighbours.
func inspectPartition(partition string, bases []int64) error {
	var next int64
	for i, base := range bases {
		if i > 0 && base != next {
			return fmt.Errorf("segment %d follows one that ends at offset %d", base, next)
		}
		segment, err := os.ReadFile(segmentPath(partition, base))
		if err != nil {
			return err
		}
		var rest []byte
		if next, rest = wholeBatches(segment, base); len(rest) > 0 {
			return fmt.Errorf("segment %d: no whole batch at offset %d", base, next)
		}
	}
	return nil
}

// wholeBatches steps over the batches that run on from an offset, and returns what follows them.
func wholeBatches(segment []byte, offset int64) (next int64, rest []byte) {
	for len(segment) >= batchHeaderBytes {
		size := batchSize(segment)
		if int64(binary.BigEndian.Uint64(segment)) != offset || size < batchHeaderBytes || size > int64(len(segment)) {
			break
		}
		offset += int64(binary.BigEndian.Uint32(segment[batchLastDeltaAt:])) + 1
		segment = segment[size:]
	}
	return offset, segment
}

func batchSize(batch []byte) int64 {
	return batchBodyAt + int64(binary.BigEndian.Uint32(batch[batchLengthAt:]))
}
