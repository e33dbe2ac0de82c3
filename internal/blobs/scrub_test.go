package blobs

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/metadata"
)

// scrubBeside scrubs a blob with two mirrors on three mountpaths, whose main copy is rotten. Once the scrub has listed
// the mirrors, resilver gets the paths of the main copy, of the mirror, and of the file that the third would have.
func scrubBeside(t *testing.T, dryRun bool, resilver func(main, mirror, third string)) (flaws []Flaw, good int) {
	r, data := newRig(t), random(inlineLimit+1)
	mountpaths := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	disks, err := file.OpenLocation(t.Context(), file.Options{Mountpaths: mountpaths, Mirror: 2})
	require.NoError(t, err)
	defer disks.Close()
	r.Blobs = New(Options{Metadata: r.metadata, Locations: []Location{Local(disks)}, Delay: delay})
	part := r.put("cat", data)
	mirrors, err := disks.Mirrors(t.Context(), part.Blob)
	require.NoError(t, err)
	third := slices.IndexFunc(mountpaths, func(path string) bool { return path != mirrors[0].Mountpath && path != mirrors[1].Mountpath })
	var paths []string
	for _, mountpath := range []string{mirrors[0].Mountpath, mirrors[1].Mountpath, mountpaths[third]} {
		paths = append(paths, filepath.Join(mountpath, part.Blob[len(part.Blob)-2:], part.Blob))
	}
	require.NoError(t, os.MkdirAll(filepath.Dir(paths[2]), 0o700))
	require.NoError(t, os.WriteFile(paths[0], make([]byte, len(data)), 0o600))
	var once sync.Once
	flaws, err = r.Scrub(t.Context(), Scrub{Parts: []metadata.Part{part}, DryRun: dryRun, Meter: func(stream io.Reader) io.Reader {
		once.Do(func() { resilver(paths[0], paths[1], paths[2]) })
		return stream
	}})
	require.NoError(t, err)
	for _, path := range paths {
		if content, _ := os.ReadFile(path); bytes.Equal(content, data) {
			good++
		}
	}
	return flaws, good
}

func TestScrubRepairsRotThatAResilverHasCopiedMeanwhile(t *testing.T) {
	flaws, good := scrubBeside(t, false, func(main, _, third string) {
		rotten, err := os.ReadFile(main)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(third, rotten, 0o600))
	})
	require.Equal(t, 3, good)
	require.Len(t, flaws, 2)
}

func TestScrubFollowsAMirrorThatHasMovedMeanwhile(t *testing.T) {
	flaws, _ := scrubBeside(t, true, func(_, mirror, third string) { require.NoError(t, os.Rename(mirror, third)) })
	require.Len(t, flaws, 1)
	require.Contains(t, flaws[0].Detail, "the mirror on", "the copy as a whole is good")
}
