//go:build integration

package dashboard

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestMountpathIsDisabledAndEnabledByItsButtonsAndShowsWhenItGoes(t *testing.T) {
	t.Parallel()
	a, b := t.TempDir(), t.TempDir()
	server, err := harness.Start(t.Context(), harness.Options{
		Binary: suite.Binary, Parent: suite.Dir,
		Config: fmt.Sprintf("locationConstraints: {disks: {type: file, details: {mountpaths: [%q, %q], mirror: 2}}}", a, b),
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	photos := bucket.Open(server.S3(), "photos")
	require.NoError(t, photos.TryCreate(t.Context(), "disks"))

	p := newTab(t)
	p.open(server.Addresses.AdminURL()+"/", server)
	p.write(server.Credentials.AdminToken)
	p.enter()
	const card = `[aria-label="Disks of disks"]`
	p.see(card, "mirror 2", a+" Active", b+" Active")
	p.tabTo("Disable: " + a)
	p.enter()
	p.click("dialog", "Disable")
	p.see("#summary", "1 active mountpath for a mirror of 2")
	written := photos.Put(t, "cat", bucket.Random(100))
	require.False(t, holds(t, a, written.Body))
	p.click(card, "Enable")
	p.see("#summary", "Are all the copies there? Yes")
	p.see("#jobs", "Resilver the location disks Completed", "copied in all")
	require.True(t, holds(t, a, written.Body))

	require.NoError(t, os.RemoveAll(b))
	p.see(card, b+" Missing", "is its disk mounted?")
	p.fitsAPhone()
}
