package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/afterbeat/afterbeat/internal/config"
)

// Admin is what the CLI needs to call an admin API.
type Admin struct {
	URL   string
	Token config.Secret
	// Trust is the file of the certificates to trust, or empty for the system's.
	Trust string
	// ServerName is the host to check the certificate against, if not the URL's.
	ServerName string
}

// FindAdmin takes the URL and token from the settings, and what they lack from the server that runs
// on their data folder. With a token and no such server, the URL is that of the admin listen address.
func FindAdmin(settings config.Settings) (Admin, error) {
	given := Admin{URL: settings.AdminURL, Token: settings.Credentials.AdminToken, Trust: settings.TLS.CA}
	if given.URL != "" && !given.Token.IsZero() {
		return given, nil
	}
	running, err := Running(settings.DataDir)
	switch {
	case given.URL != "" && (err != nil || !running.isAdmin(given.URL)):
		// The folder's token goes to the folder's server and to no other.
		return Admin{}, fmt.Errorf("no token is known for %s; set AFTERBEAT_ADMIN_TOKEN, or name that server's folder with --data-dir", given.URL)
	case errors.Is(err, ErrNotRunning) && !given.Token.IsZero():
		listener := Addresses{Admin: settings.AdminListen, TLS: TLS{Cert: settings.TLS.Cert, CA: settings.TLS.CA}}
		given.URL = listener.AdminURL()
		return given, nil
	case err != nil:
		return Admin{}, fmt.Errorf("%w; start one with afterbeat up, name its folder with --data-dir, "+
			"or set AFTERBEAT_ADMIN_URL and AFTERBEAT_ADMIN_TOKEN", err)
	}
	// The call goes to the address, since the certificate's name may lead to another gateway.
	return Admin{
		URL: running.url(running.Admin, ""), Token: cmp.Or(given.Token, running.AdminToken),
		Trust: cmp.Or(given.Trust, running.TLS.Cert), ServerName: running.TLS.Name,
	}, nil
}

func (a Addresses) isAdmin(url string) bool {
	return url == a.AdminURL() || strings.Replace(url, "//localhost:", "//127.0.0.1:", 1) == a.url(a.Admin, "")
}
