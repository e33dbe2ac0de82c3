package broker

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDamagedFilesGiveAnEmptyWorkingBrokerAndAWarning(t *testing.T) {
	const partition = "partitions/" + topic + "-0/"
	// With records of this size, a segment takes 13 batches.
	const firstSegment, middleSegment, lastSegment = partition + "0.dat", partition + "13.dat", partition + "39.dat"
	garbage := func(data []byte) []byte { return bytes.Repeat([]byte{0xa5}, len(data)) }
	cut := func(data []byte) []byte { return data[:len(data)-5] }
	flip := func(at int) func([]byte) []byte {
		return func(data []byte) []byte { data[at] ^= 1; return data }
	}
	tests := map[string]struct {
		path string
		// edit is nil if the path is removed.
		edit func([]byte) []byte
		// onlyAfterStop is for damage that leaves what a crash at an earlier time could have left.
		onlyAfterStop bool
	}{
		"garbage for the format's version": {path: "meta.json", edit: garbage},
		"topic list cut short":             {path: "topics.json", edit: cut},
		"topic list that panics": {path: "topics.json", edit: func(data []byte) []byte {
			return bytes.Replace(data, []byte(`"id":"`), []byte(`"id":"`+strings.Repeat("A", 40)), 1)
		}},
		"garbage for the groups":   {path: "groups.log", edit: garbage},
		"garbage for a segment":    {path: firstSegment, edit: garbage},
		"zeros for a segment":      {path: lastSegment, edit: func(data []byte) []byte { return make([]byte, len(data)) }},
		"middle segment cut short": {path: middleSegment, edit: cut},
		"last segment cut short":   {path: lastSegment, edit: cut, onlyAfterStop: true},
		"segment emptied":          {path: middleSegment, edit: func([]byte) []byte { return nil }},
		"bit flipped in a record":  {path: middleSegment, edit: flip(100)},
		"bit flipped in offset":    {path: middleSegment, edit: flip(3)},
		"no format version":        {path: "meta.json"},
		"no topic list":            {path: "topics.json"},
		"no groups":                {path: "groups.log"},
		"no middle segment":        {path: middleSegment},
		"no last segment":          {path: lastSegment, onlyAfterStop: true},
		"no partitions":            {path: "partitions", onlyAfterStop: true},
	}
	for ending, end := range endings() {
		source, _ := startIn(t, t.TempDir(), smallLimits())
		write(t, source, 50)
		commit(t, connect(t, source), 7)
		sound := end(t, source)
		for name, test := range tests {
			if test.onlyAfterStop && ending != "stop" {
				continue
			}
			t.Run(name+" after a "+ending, func(t *testing.T) {
				dir := t.TempDir()
				require.NoError(t, os.CopyFS(dir, os.DirFS(sound)))
				damage(t, filepath.Join(dir, test.path), test.edit)

				b, log := startIn(t, dir, smallLimits())
				require.Contains(t, log, "files are damaged")
				require.Nil(t, b.cluster.TopicInfo(topic))
				write(t, b, 3)
				requireRecords(t, b, 3)
			})
		}
	}
}

func damage(t *testing.T, path string, edit func([]byte) []byte) {
	_, err := os.Stat(path)
	require.NoError(t, err)
	if edit == nil {
		require.NoError(t, os.RemoveAll(path))
		return
	}
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, edit(slices.Clone(data)), 0o600))
}
