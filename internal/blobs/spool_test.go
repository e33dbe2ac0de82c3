package blobs

import (
	"bytes"
	"io"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBodyThatCannotBeSpooledStillReachesItsFirstLocation(t *testing.T) {
	data := random(2 * spoolInMemory)
	for dir, kept := range map[string]bool{t.TempDir(): true, filepath.Join(t.TempDir(), "missing"): false} {
		s := newSpool(bytes.NewReader(data), int64(len(data)), dir, true)
		for _, whole := range []bool{true, kept} {
			read, err := io.ReadAll(s.reader())
			require.Equal(t, whole, err == nil && bytes.Equal(data, read), err)
			require.Equal(t, whole, err == nil)
		}
		s.close()
	}
}
