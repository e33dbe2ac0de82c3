//go:build integration

package disks

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// TestRandomChangesAndKillsConverge runs AFTERBEAT_TEST_SEEDS sequences, or two. A seed replays the commands, and not their timing.
func TestRandomChangesAndKillsConverge(t *testing.T) {
	t.Parallel()
	seeds, err := strconv.Atoi(cmp.Or(os.Getenv("AFTERBEAT_TEST_SEEDS"), "2"))
	require.NoError(t, err)
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { converge(t, uint64(seed)) })
	}
}

func converge(t *testing.T, seed uint64) {
	const all = "abcde"
	random, mirror := rand.New(rand.NewPCG(seed, 0)), 1+int(seed+1)%2
	r, ctx := begin(t, "abc", mirror), t.Context()
	for _, path := range r.paths(all) {
		require.NoError(t, os.MkdirAll(path, 0o700))
	}
	for i := range 40 {
		require.NoError(t, r.put(ctx, fmt.Sprint("before/", i), 100+i*1000))
	}
	require.NoError(t, r.put(ctx, "parts", 2*partSize+1000))

	// No read may fail while the server is up. Writes go on through the kills, and count if they are acknowledged.
	var up sync.RWMutex
	stop := r.load(func(int) {
		up.RLock()
		defer up.RUnlock()
		assert.NoError(t, r.get(ctx, r.keys()[0]))
	}, func(turn int) {
		size := 3000
		if turn == 10 {
			size += partSize
		}
		_ = r.put(ctx, fmt.Sprint("during/", turn), size)
	})
	attached, client := "abc", r.admin()
	for range 16 {
		disk := string(all[random.IntN(len(all))])
		request := schemas.MountpathRequest{Action: schemas.MountpathAttach, Path: r.path(disk)}
		switch {
		case !strings.Contains(attached, disk):
			attached += disk
		case len(attached) > mirror:
			request.Action, attached = schemas.MountpathDetach, strings.Replace(attached, disk, "", 1)
		}
		_, err := client.ChangeMountpath(ctx, "disks", request)
		require.NoError(t, err)
		// This only varies how far the resilver gets.
		time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
		if random.IntN(4) == 0 {
			up.Lock()
			r.Kill()
			err := r.Restart(ctx)
			up.Unlock()
			require.NoError(t, err)
			client = r.admin()
		}
	}
	stop()
	disks := r.await(func(d schemas.Disks) bool { return d.Settled })
	require.Equal(t, len(attached), disks.Active())
	r.run(0, "cleanup")
	r.requireMirrored(attached, mirror)
	require.Contains(t, r.run(0, "resilver", "disks", "--dry-run"), "restore 0 main copies (0 B), and make 0 mirrors")
	require.Contains(t, r.run(0, "scrub"), "found nothing wrong")
}
