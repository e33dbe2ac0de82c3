//go:build integration

package dashboard

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestFailedKeysStayTextAndAreRetriedByKeyboard(t *testing.T) {
	r := newRig(t)
	r.replicate()
	r.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: proxy.Refuse})
	const disguised = "a\u202egpj.exe\n+%2F"
	longest := strings.Repeat("b", 1024)
	written := r.source.Put(t, markup, bucket.Random(100))
	// This one begins with the other's key, so a retry by prefix would take it along.
	keys := []string{markup + "2", disguised, longest}
	for i := range 8 {
		keys = append(keys, fmt.Sprintf("plain/%d", i))
	}
	for _, key := range keys {
		r.source.Put(t, key, bucket.Random(100))
	}
	r.signIn()
	r.see("#summary", "12 versions failed")
	r.see("#failed", "Retry all 12", "photos/"+markup, `photos/a\u202egpj.exe\n+%2F`, "bbb…bbb", "AccessDenied")
	require.NotContains(t, r.text("body"), "\u202e")

	r.click("#failed", `photos/a\u202e`)
	r.see("#lookup", `s3://photos/a\u202egpj.exe\n+%2F`, "Failed", "AccessDenied")
	require.Empty(t, eval[string](r.tab, `document.querySelector('#lookup input').value`))
	r.click("#failed", "photos/bbb")
	r.see("#lookup", "s3://photos/"+longest, "Failed")
	r.fitsAPhone()

	r.link.Heal()
	r.do("Page.reload", nil)
	r.until("a fresh page", func() bool { return r.text("#failed tbody") != "" && r.text("#lookup h3") == "" })
	r.tabTo("Next")
	r.enter()
	r.see("#failed", "Page 2", "plain/7")
	require.Equal(t, 2, eval[int](r.tab, `document.querySelectorAll('#failed tbody tr').length`))
	r.tabTo("Previous")
	r.enter()
	r.see("#failed", "Page 1")

	r.tabTo("Retry " + markup + " to")
	r.enter()
	r.see("#notice", "Sending 1 version again")
	r.see("#failed", "Retry all 11")
	r.until("the replica", func() bool { return len(r.far.List(t, "")) > 0 })
	arrived := r.far.Contents(t, "")
	require.Len(t, arrived, 1)
	require.Equal(t, markup, arrived[0].Key)
	require.Equal(t, written.Body, arrived[0].Body)

	// The row has gone with its button, and the keyboard is still in its section.
	require.Equal(t, "failed", eval[string](r.tab, `document.activeElement.id`))
	r.tabTo("Retry all")
	r.enter()
	r.see("#failed", "Nothing has failed")
	require.NoError(t, r.server.Wait(t.Context()))
	require.Len(t, r.far.List(t, ""), 12)

	r.tabTo("Find the versions")
	r.write("s3://photos/" + markup)
	r.enter()
	r.see("#lookup", "s3://photos/"+markup, written.ID, "local", "Completed", arrived[0].ID)
}

func TestVerifyFindsWhatTheOfferedBackfillThenSends(t *testing.T) {
	r := newRig(t)
	written := r.source.Put(t, markup, bucket.Random(100))
	r.replicate()
	r.signIn()
	r.see("#summary", "Only new writes")
	r.see("#sites", "covers only writes since the rule")

	gate := proxy.NewGate()
	t.Cleanup(gate.Open)
	r.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: gate.Hold})
	r.click("#jobs", "Start a job")
	r.fitsAPhone()
	r.write("s3://photos")
	r.enter()
	r.until("the job's listing", func() bool { return gate.Arrived() > 0 })
	r.see("#jobs", "Verify s3://photos at offsite", "Running")
	r.click("#jobs", "Abort")
	r.see("#jobs .badge", "Aborted")
	list, err := harness.JSON[schemas.JobList](t.Context(), r.server, "job", "list")
	require.NoError(t, err)
	require.Equal(t, schemas.JobAborted, list.Jobs[0].State)

	gate.Open()
	r.click("#jobs", "Resume")
	r.see("#jobs", "1 finding left")
	r.see("#summary", "A site differs", "Not all of it")
	r.click("#jobs", "Show findings")
	r.see("#jobs table", "photos/"+markup, "Missing")
	r.fitsAPhone()

	r.click("#sites", "Backfill photos")
	r.see("#jobs", "Backfill s3://photos to offsite Completed")
	require.Equal(t, written.Body, r.far.Contents(t, "")[0].Body)
	r.until("the recovery point to cover all", func() bool { return !strings.Contains(r.text("#sites"), "covers only") })

	r.click("#jobs", "Start a job")
	r.write("s3://photos")
	r.enter()
	r.see("#summary", "Yes", "A verify of photos at offsite was clean")
}
