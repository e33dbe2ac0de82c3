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
}

// FindAdmin takes the URL and token from the settings, and what they lack from the server that runs
// on their data folder. With a token and no such server, the URL is that of the admin listen address.
func FindAdmin(settings config.Settings) (Admin, error) {
	given := Admin{URL: settings.AdminURL, Token: settings.Credentials.AdminToken}
	if given.URL != "" && !given.Token.IsZero() {
		return given, nil
	}
	running, err := Running(settings.DataDir)
	switch {
	case given.URL != "" && (err != nil || !sameServer(given.URL, running.AdminURL())):
		// The folder's token goes to the folder's server and to no other.
		return Admin{}, fmt.Errorf("no token is known for %s; set AFTERBEAT_ADMIN_TOKEN, or name that server's folder with --data-dir", given.URL)
	case errors.Is(err, ErrNotRunning) && !given.Token.IsZero():
		return Admin{URL: localURL(settings.AdminListen), Token: given.Token}, nil
	case err != nil:
		return Admin{}, fmt.Errorf("%w; start one with afterbeat up, name its folder with --data-dir, "+
			"or set AFTERBEAT_ADMIN_URL and AFTERBEAT_ADMIN_TOKEN", err)
	}
	return Admin{URL: running.AdminURL(), Token: cmp.Or(given.Token, running.AdminToken)}, nil
}

func sameServer(given, bound string) bool {
	return strings.Replace(given, "//localhost:", "//127.0.0.1:", 1) == bound
}
