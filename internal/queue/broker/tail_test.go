package broker

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
)

func fileSize(t *testing.T, path string) int64 {
	info, err := os.Stat(path)
	require.NoError(t, err)
	return info.Size()
}

// tornCopy returns a folder as a crash in the middle of writing a file would leave the broker's.
func tornCopy(t *testing.T, b *Broker, file string, size int64) string {
	dir := crashCopy(t, b)
	require.NoError(t, os.Truncate(filepath.Join(dir, file), size))
	return dir
}

func TestTornBatchIsDroppedAndEveryEarlierRecordKept(t *testing.T) {
	// A segment takes 13 batches, so the 14th begins one and the 15th does not.
	const segment = "partitions/" + topic + "-0/13.dat"
	for _, count := range []int{14, 15} {
		source, _ := startIn(t, t.TempDir(), smallLimits())
		write(t, source, count)
		size := fileSize(t, filepath.Join(source.dir, segment))
		batch := size / int64(count-13)
		for _, written := range []int64{1, batchBodyAt, batchHeaderBytes, batch - 1} {
			t.Run(fmt.Sprintf("%d bytes of batch %d", written, count), func(t *testing.T) {
				b, log := startIn(t, tornCopy(t, source, segment, size-batch+written), smallLimits())
				require.Contains(t, log, "did not finish")
				require.NotContains(t, log, "damaged")
				requireRecords(t, b, count-1)

				require.NoError(t, connect(t, b).ProduceSync(t.Context(), &kgo.Record{Topic: topic, Value: []byte(value(count - 1))}).FirstErr())
				again, log := startIn(t, crashCopy(t, b), smallLimits())
				require.Empty(t, log)
				requireRecords(t, again, count)
			})
		}
	}
}

func TestTornCommitIsDroppedAndTheOneBeforeItKept(t *testing.T) {
	const groups = "groups.log"
	source, _ := startIn(t, t.TempDir(), smallLimits())
	write(t, source, 9)
	commit(t, connect(t, source), 7)
	before := fileSize(t, filepath.Join(source.dir, groups))
	commit(t, connect(t, source), 8)
	for _, size := range []int64{before + 1, before + entryObjectAt + 1, fileSize(t, filepath.Join(source.dir, groups)) - 1} {
		b, log := startIn(t, tornCopy(t, source, groups, size), smallLimits())
		require.NotContains(t, log, "damaged")
		requireRecords(t, b, 9)
		require.EqualValues(t, 7, b.cluster.GroupInfo("readers").Commits[topic][0].Offset)
	}
}

func TestCommitThatAFullDiskCutShortCostsNoRecord(t *testing.T) {
	source, _ := startIn(t, t.TempDir(), smallLimits())
	write(t, source, 9)
	var ends []int64
	for offset := range int64(3) {
		commit(t, connect(t, source), 7+offset)
		ends = append(ends, fileSize(t, filepath.Join(source.dir, "groups.log")))
	}
	for _, written := range []int64{1, entryObjectAt + 1, ends[1] - ends[0] - 1} {
		dir := crashCopy(t, source)
		damage(t, filepath.Join(dir, "groups.log"), func(log []byte) []byte { return append(log[:ends[0]+written], log[ends[1]:]...) })
		b, log := startIn(t, dir, smallLimits())
		require.NotContains(t, log, "damaged")
		requireRecords(t, b, 9)
		require.EqualValues(t, 7, b.cluster.GroupInfo("readers").Commits[topic][0].Offset)
	}
}

func TestKnownFormatIsTheOneThatIsWritten(t *testing.T) {
	b, _ := startIn(t, t.TempDir(), smallLimits())
	meta, err := os.ReadFile(filepath.Join(b.dir, "meta.json"))
	require.NoError(t, err)
	require.Contains(t, string(meta), fmt.Sprintf(`"version":%d,`, knownFormat))
}
