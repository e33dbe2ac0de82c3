//go:build integration

package dashboard

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestPageFollowsAnOutageWithoutDisturbingItsReader(t *testing.T) {
	r := newRig(t)
	r.expected = []string{"status of 502"}
	r.signIn()
	r.see("#sites", "No rule names this site", `"StorageClass":"offsite"`)
	r.fitsAPhone()

	r.link.Down()
	r.replicate()
	written := r.source.Put(t, "cat.jpg", bucket.Random(3<<10))
	r.see("#sites", "Down", "connection refused", "Backlog 1 3 KiB")
	r.see("#summary", "Not yet", "offsite, which is down")
	r.see("#sites .charts", "Throughput", "KiB/s", "Lag")
	r.click("#sites", "Show as a table")
	r.see("#sites table", "Throughput", "B/s")
	r.fitsAPhone()

	r.click("#lookup", "Find the versions")
	r.write("s3://photos/half typed")
	eval[struct{}](r.tab, `document.activeElement.setSelectionRange(5, 11)`)
	// What is above the field shrinks as the outage ends, so it is the field's place on the screen that must hold.
	const place = `document.activeElement.getBoundingClientRect().y`
	before := eval[float64](r.tab, place)
	require.NoError(t, r.link.Up())
	r.see("#sites", "Backlog 0", "Replicated 1 3 KiB")
	require.InDelta(t, before, eval[float64](r.tab, place), 2)
	require.Equal(t, "s3://photos/half typed 5 11", eval[string](r.tab, `((e) => [e.value, e.selectionStart, e.selectionEnd].join(' '))(document.activeElement)`))
	require.Equal(t, written.Body, r.far.Contents(t, "")[0].Body)

	eval[struct{}](r.tab, `getSelection().selectAllChildren(document.querySelector('#sites h3'))`)
	r.front.cut.Store(true)
	r.see("header", "Stale", "The gateway does not answer")
	r.fitsAPhone()
	r.front.cut.Store(false)
	r.see("header", "Live")
	require.Empty(t, r.text("#stale"))
	require.Equal(t, site, eval[string](r.tab, `String(getSelection())`))
}

func TestPauseAndLimitReachTheGateway(t *testing.T) {
	r := newRig(t)
	r.expected = []string{"status of 400"}
	r.replicate()
	r.signIn()

	r.click("#sites", "Limit bandwidth")
	r.fitsAPhone()
	r.write("0.01")
	r.enter()
	r.until("the gateway's refusal", func() bool { return r.text("dialog [role=alert]") != "" })
	r.write("2.5")
	r.enter()
	r.see("#sites", "limit 2.5 MiB/s")
	require.EqualValues(t, 5<<19, r.status().BandwidthLimit)

	r.tabTo("Pause")
	r.enter()
	r.down()
	r.tabTo("Pause")
	asked := time.Now()
	r.enter()
	r.see("#sites", "It resumes by itself at")
	require.WithinRange(t, r.status().ResumeAt, asked.Add(14*time.Minute), time.Now().Add(16*time.Minute))

	require.Equal(t, "Resume", r.focused())
	r.enter()
	r.see("#sites", "Pause…")
	require.False(t, r.status().Paused)
}

func TestHeldDeletesGoOnlyOnceConfirmed(t *testing.T) {
	t.Parallel()
	for action, want := range map[string]struct {
		confirm string
		markers int
	}{"Release": {"Delete at the site", 3}, "Discard": {"Discard the deletes", 1}} {
		t.Run(action, func(t *testing.T) {
			r := newRig(t)
			r.replicate()
			markers := func() (n int) {
				for _, version := range r.far.List(t, "") {
					if version.Marker {
						n++
					}
				}
				return n
			}
			keys := []string{"first", "second", markup}
			for _, key := range keys {
				r.source.Put(t, key, bucket.Random(10))
			}
			r.source.Delete(t, keys[0])
			require.NoError(t, r.server.Wait(t.Context()))
			r.source.DeleteBatch(t, keys[1:]...)

			r.signIn()
			r.see("#held [role=alert]", "Deletes for offsite are held")
			r.see("#summary", "2 deletes held")
			r.click("#held", "Show list")
			r.see("#held table", "photos/second", "photos/"+markup)
			r.fitsAPhone()

			// A stray Enter cancels.
			r.click("#held", action)
			r.see("dialog", action+" 2 deletes?")
			r.enter()
			require.False(t, eval[bool](r.tab, `document.querySelector('dialog').open`))
			require.EqualValues(t, 2, r.status().Held.Count)
			require.Equal(t, 1, markers())

			r.click("#held", action)
			r.click("dialog", want.confirm)
			r.until("the alert to go", func() bool { return r.text("#held") == "" })
			require.NoError(t, r.server.Wait(t.Context()))
			require.Equal(t, want.markers, markers())
		})
	}
}
