package processor

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestEntriesOfEveryReleaseAreRead(t *testing.T) {
	paths, _ := filepath.Glob("../test/formats/testdata/*/messages.json")
	require.NotEmpty(t, paths)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		var messages []struct {
			Topic schemas.Topic
			Value string
		}
		require.NoError(t, json.Unmarshal(text, &messages))
		for _, message := range messages {
			if message.Topic != schemas.TopicReplication {
				continue
			}
			var was struct{ Target, Bucket, Key, Blob string }
			require.NoError(t, json.Unmarshal([]byte(message.Value), &was))
			want := keyName{bucket: was.Bucket, key: was.Key}
			if was.Blob != "" {
				want = keyName{blob: was.Blob}
			}
			name, ours, err := readEntry([]byte(message.Value), targetName{name: was.Target, location: was.Blob != ""})
			require.NoError(t, err)
			require.True(t, ours, message.Value)
			require.Equal(t, want, name)
		}
	}
}
