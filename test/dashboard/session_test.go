//go:build integration

package dashboard

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyTheTokenOpensThePageAndAnEmptyOneSaysWhatToType(t *testing.T) {
	t.Parallel()
	server := startServer(t)
	p := newTab(t)
	p.expected = []string{"status of 401"}
	address := server.Addresses.AdminURL() + "/"
	require.Regexp(t, "Dashboard +"+address, server.LogTail())
	p.open(address, server)
	p.fitsAPhone()

	p.write("not the tökeň")
	p.enter()
	p.see("[role=alert]", "That is not the admin token.")
	require.Zero(t, eval[int](p, `sessionStorage.length`))

	signIn := func() {
		p.write(server.Credentials.AdminToken)
		p.enter()
		p.see("#summary", "No site yet")
	}
	signIn()
	p.see("#sites", "No site is configured", "replicationEndpoints:")
	p.see("#failed", "Nothing has failed")
	p.see("#jobs", "afterbeat verify s3://BUCKET --site SITE")
	p.fitsAPhone()

	p.click("header", "Sign out")
	p.see("main", "Admin token")
	require.Zero(t, eval[int](p, `sessionStorage.length`))

	// A reload finds the token that the tab has kept, which here is one that the server does not know.
	signIn()
	eval[struct{}](p, `sessionStorage.setItem(sessionStorage.key(0), 'an earlier token')`)
	p.do("Page.reload", nil)
	p.see("main", "no longer accepts the token")
	require.Zero(t, eval[int](p, `sessionStorage.length`))
}

func TestHiddenPageAsksForNothing(t *testing.T) {
	r := newRig(t)
	r.signIn()
	window := send[struct{ WindowID int }](r.tab, "Browser.getWindowForTarget", nil).WindowID
	r.do("Emulation.setFocusEmulationEnabled", params{"enabled": false})
	r.do("Browser.setWindowBounds", params{"windowId": window, "bounds": params{"windowState": "minimized"}})
	r.until("the page to be hidden", func() bool { return eval[bool](r.tab, `document.hidden`) })

	// A second page, in view, is the measure of how often the first would have asked.
	other := &rig{tab: newTab(t), server: r.server, front: r.front}
	other.signIn()
	before, start := r.refreshes(), other.refreshes()
	other.until("two refreshes", func() bool { return other.refreshes() >= start+2 })
	require.Equal(t, before, r.refreshes())

	r.do("Browser.setWindowBounds", params{"windowId": window, "bounds": params{"windowState": "normal"}})
	r.until("a refresh", func() bool { return r.refreshes() > before })
}

// The other page opens in the very tab that is signed in.
func TestPageOfAnotherOriginChangesNothing(t *testing.T) {
	r := newRig(t)
	r.replicate()
	admin := r.front.URL + prefix
	r.visit(admin + "/")
	r.see("main", "Admin token")
	r.write(r.server.Credentials.AdminToken)
	r.enter()
	r.see("#sites", site)

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><h1>Elsewhere</h1><iframe src="%[1]s/"></iframe><iframe name="sink"></iframe>
			<form method="post" target="sink" enctype="text/plain" action="%[1]s/api/v1/sites/%[2]s/pause"><button>Post</button></form>`, admin, site)
	}))
	t.Cleanup(other.Close)
	r.visit(other.URL)
	r.see("h1", "Elsewhere")

	r.until("the frame to be refused", func() bool {
		return slices.ContainsFunc(r.complaints(), func(text string) bool { return strings.Contains(text, "frame-ancestors") })
	})
	r.click("form", "Post")
	r.until("the form to be refused", func() bool { return r.front.saw("POST /api/v1/sites/" + site + "/pause 401") })

	job := `{"kind": "backfill", "bucket": "photos", "site": "` + site + `"}`
	eval[struct{}](r.tab, `fetch(%s, {method: 'POST', mode: 'no-cors', credentials: 'include', body: %s}).then(() => {}, () => {})`, admin+"/api/v1/jobs", job)
	require.True(t, r.front.saw("POST /api/v1/jobs 401"))
	// Not even with the token does the browser get leave to send it from there.
	require.Equal(t, "TypeError", eval[string](r.tab, `fetch(%s, {method: 'POST', headers: {Authorization: %s}, body: %s}).then(() => 'sent', (e) => e.name)`,
		admin+"/api/v1/jobs", "Bearer "+r.server.Credentials.AdminToken, job))

	require.False(t, r.status().Paused)
	r.visit(admin + "/")
	r.see("#jobs", "No job has run")
}
