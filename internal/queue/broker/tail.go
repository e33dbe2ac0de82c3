package broker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/rs/zerolog"
)

// An entry of kfake's state logs is a length, a checksum, and then that many bytes: a version and a JSON object.
const (
	entryChecksumAt = 4
	entryBodyAt     = 8
	entryObjectAt   = 10
)

// cutTornTails removes the beginning of a write that a crash interrupted. This is safe because
// kfake acknowledges a write only once it has returned. Anything else is left for inspect to judge.
func cutTornTails(dir string, log zerolog.Logger) error {
	if _, err := os.Stat(filepath.Join(dir, manifestFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, name := range []string{"groups.log", "pids.log"} {
		if _, err := cutTail(filepath.Join(dir, name), tornEntryBytes, log); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return eachPartition(dir, func(partition string, bases []int64) error {
		if len(bases) == 0 {
			return nil
		}
		base := bases[len(bases)-1]
		path := segmentPath(partition, base)
		left, err := cutTail(path, func(segment []byte) int { return tornBatchBytes(segment, base) }, log)
		if err != nil || left > 0 {
			return err
		}
		// kfake forgets an empty segment but keeps its files, which could later read as a gap.
		return errors.Join(os.RemoveAll(strings.TrimSuffix(path, ".dat")+".idx"), os.Remove(path))
	})
}

// cutTail returns the size that the file is left with.
func cutTail(path string, tornBytes func([]byte) int, log zerolog.Logger) (int, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	torn := tornBytes(data)
	if torn == 0 {
		return len(data), nil
	}
	log.Info().Str("file", path).Int("bytes", torn).Msg("dropping a write that the embedded Kafka broker did not finish")
	return len(data) - torn, os.Truncate(path, int64(len(data)-torn))
}

// tornBatchBytes returns the length of a segment's tail, if that is a start of the batch due next.
func tornBatchBytes(segment []byte, base int64) int {
	next, tail := wholeBatches(segment, base)
	due := binary.BigEndian.AppendUint64(nil, uint64(next))
	if !bytes.HasPrefix(due, tail[:min(len(tail), len(due))]) || (len(tail) >= batchBodyAt && batchSize(tail) <= int64(len(tail))) {
		return 0
	}
	return len(tail)
}

// tornEntryBytes returns how much of a state log follows its last whole entry. After a write that a full disk has cut
// short, kfake appends more, which cannot be read. To drop them only sets the groups back to earlier offsets.
func tornEntryBytes(entries []byte) int {
	if len(entries) > entryObjectAt && entries[entryObjectAt] != '{' {
		return 0
	}
	for table := crc32.MakeTable(crc32.Castagnoli); len(entries) > entryObjectAt; {
		size := entryBodyAt + int64(binary.LittleEndian.Uint32(entries))
		if size <= entryObjectAt || size > int64(len(entries)) ||
			crc32.Checksum(entries[entryBodyAt:size], table) != binary.LittleEndian.Uint32(entries[entryChecksumAt:]) {
			break
		}
		entries = entries[size:]
	}
	return len(entries)
}
