package datadir

import (
	"fmt"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

// EnvPath is the shell script that points S3 clients at the server. Announce writes it.
func (d *Dir) EnvPath() string { return d.join(envFile) }

// SourceCommand is what a user types to load that script. It holds no secret.
func (d *Dir) SourceCommand() string { return ". " + terminal.Quote(d.EnvPath()) }

func envScript(addresses Addresses, user config.KeyPair) []byte {
	// A session token or an S3 endpoint left over from other work would override or spoil the rest.
	script := fmt.Appendf(nil, `# Points S3 clients at Afterbeat. Written again at each start.
export AWS_ACCESS_KEY_ID=%s
export AWS_SECRET_ACCESS_KEY=%s
export AWS_REGION=us-east-1
export AWS_DEFAULT_REGION=us-east-1
export AWS_ENDPOINT_URL=%s
unset AWS_SESSION_TOKEN AWS_SECURITY_TOKEN AWS_ENDPOINT_URL_S3
`, terminal.Quote(user.AccessKey.Reveal()), terminal.Quote(user.SecretKey.Reveal()), terminal.Quote(addresses.S3URL()))
	if ca := addresses.TLS.CA; ca != "" {
		script = fmt.Appendf(script, "export AWS_CA_BUNDLE=%s\n", terminal.Quote(ca))
	}
	return script
}
