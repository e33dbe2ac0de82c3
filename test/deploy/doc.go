// Package deploy holds the files under deploy/ to the binary, with no cluster and no systemd.
package deploy
