package admin_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
)

const token = "a-token"

// hollowHandler has no services behind it, so a request that reaches one panics.
func hollowHandler() http.Handler {
	return admin.NewHandler(admin.Options{Replication: struct{ admin.Replication }{}, Jobs: struct{ admin.Jobs }{}, Token: config.NewSecret(token)})
}

// ask also checks that no answer grants CORS or sets a cookie.
func ask(t *testing.T, handler http.Handler, request string, header http.Header) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequestWithContext(t.Context(), method, "http://127.0.0.1:8900"+target, nil), httptest.NewRecorder()
	r.Header = header
	handler.ServeHTTP(w, r)
	for name := range w.Header() {
		require.NotContains(t, name, "Access-Control", request)
		require.NotEqual(t, "Set-Cookie", name, request)
	}
	return w
}

func TestEveryRouteButTheProbesNeedsTheTokenInItsHeader(t *testing.T) {
	handler := hollowHandler()
	requests := []string{"GET /api/v1/unknown", "GET /_/unknown"}
	var open []string
	for _, route := range routes(t) {
		if route.Guarded {
			requests = append(requests, example(route))
		} else {
			open = append(open, route.Name)
		}
	}
	require.ElementsMatch(t, []string{"GET /healthz", "GET /readyz", "GET /metrics"}, open)

	for _, request := range requests {
		for _, authorization := range []string{"", "Bearer", token, "Basic " + token, "Bearer " + token[1:], "Bearer " + token + "0"} {
			w := ask(t, handler, request+"?access_token="+token, http.Header{"Authorization": {authorization}, "Cookie": {"token=" + token}})
			require.Equal(t, http.StatusUnauthorized, w.Code, request)
			require.Equal(t, admin.CodeUnauthorized, failureOf(t, w.Body.String()).Code)
		}
	}
	require.Equal(t, http.StatusOK, ask(t, handler, "GET /api/v1/openapi.json", http.Header{"Authorization": {"bearer " + token}}).Code)
}

func TestHandlerWithoutATokenAdmitsNobody(t *testing.T) {
	w := ask(t, admin.NewHandler(admin.Options{}), "GET /api/v1/overview", http.Header{"Authorization": {"Bearer "}})
	require.Equal(t, http.StatusUnauthorized, w.Code)
}

func TestPageOfAnotherOriginChangesNothingEvenWithTheToken(t *testing.T) {
	handler := hollowHandler()
	const own, other = "http://127.0.0.1:8900", "http://127.0.0.1:3000"
	for _, route := range routes(t) {
		method, target, _ := strings.Cut(example(route), " ")
		preflight := ask(t, handler, "OPTIONS "+target, http.Header{"Origin": {other}, "Access-Control-Request-Method": {method}})
		require.GreaterOrEqual(t, preflight.Code, http.StatusBadRequest, route.Name)
		if method == http.MethodGet {
			continue
		}
		// The unknown parameter stops an admitted request before it reaches a service.
		for _, c := range []struct{ origin, site, code string }{
			{other, "cross-site", "CrossSiteRequest"},
			{other, "same-site", "CrossSiteRequest"},
			{other, "", "CrossSiteRequest"},
			{"null", "", "CrossSiteRequest"},
			{own, "same-origin", "BadRequest"},
			{own, "", "BadRequest"},
			{"", "", "BadRequest"},
		} {
			w := ask(t, handler, example(route)+"?unknown=1", http.Header{"Authorization": {"Bearer " + token}, "Origin": {c.origin}, "Sec-Fetch-Site": {c.site}})
			require.Equal(t, c.code, failureOf(t, w.Body.String()).Code, "%s %+v", route.Name, c)
			require.Equal(t, c.code == "CrossSiteRequest", w.Code == http.StatusForbidden)
		}
	}
}

func TestDashboardGetsOnlyReadsOfItsOwnPaths(t *testing.T) {
	handler := admin.NewHandler(admin.Options{
		Token:     config.NewSecret(token),
		Dashboard: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "page") }),
	})
	for request, want := range map[string]int{
		"GET /": 200, "GET /dashboard/app.js": 200, "POST /": 405, "POST /dashboard/app.js": 405, "GET /other": 404, "GET /api/v1/overview": 401,
	} {
		w := ask(t, handler, request, http.Header{})
		require.Equal(t, want, w.Code, request)
		require.Equal(t, want == http.StatusOK, w.Body.String() == "page", request)
	}
}
