package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/gorilla/mux"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
)

// guard admits to its routes only those who have the token.
//
// The token counts only in the Authorization header. A browser never adds a bearer token by itself, and
// lets another site's page set that header only after a CORS preflight, which is never granted. The
// check of the origin is for where a proxy in front adds the token to whatever a signed-in browser sends.
type guard struct {
	token   config.Secret
	origins *http.CrossOriginProtection
	routes  *mux.Router
}

func newGuard(token config.Secret, routes *mux.Router) guard {
	return guard{token: token, origins: http.NewCrossOriginProtection(), routes: routes}
}

func (g guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case !g.hasToken(r):
		w.Header().Set("WWW-Authenticate", `Bearer realm="afterbeat"`)
		refuse(w, schemas.Errorf(schemas.Refused, CodeUnauthorized, "the admin token is missing or wrong"))
	case g.origins.Check(r) != nil:
		refuse(w, schemas.Errorf(schemas.Refused, codeCrossSite,
			"a page of another origin may change nothing; if this is the dashboard behind a proxy, have the proxy keep the Host header"))
	default:
		g.routes.ServeHTTP(w, r)
	}
}

func (g guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Digests are compared, so that the time taken does not tell the token's length either.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.token.Reveal()))
	return !g.token.IsZero() && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}
