package datadir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/config"
)

type credentialsRecord struct {
	header
	AccessKey        string `json:"accessKey"`
	SecretKey        string `json:"secretKey"`
	ServiceAccessKey string `json:"serviceAccessKey"`
	ServiceSecretKey string `json:"serviceSecretKey"`
	AdminToken       string `json:"adminToken"`
}

// Credentials completes the given credentials with the folder's own, which it makes on first need.
// What is given replaces the folder's for this run only.
func (d *Dir) Credentials(given config.Credentials) (config.Credentials, error) {
	if !given.User.IsZero() && !given.Service.IsZero() && !given.AdminToken.IsZero() {
		return given, nil
	}
	kept, err := d.keptCredentials()
	if errors.Is(err, errDamaged) {
		return config.Credentials{}, fmt.Errorf("%w, or delete it to get new credentials", err)
	}
	if err != nil {
		return config.Credentials{}, fmt.Errorf("credentials: %w", err)
	}
	credentials := config.Credentials{
		User:       cmp.Or(given.User, keyPair(kept.AccessKey, kept.SecretKey)),
		Service:    cmp.Or(given.Service, keyPair(kept.ServiceAccessKey, kept.ServiceSecretKey)),
		AdminToken: cmp.Or(given.AdminToken, config.NewSecret(kept.AdminToken)),
	}
	if credentials.Service.Overlaps(credentials.User) {
		return config.Credentials{}, fmt.Errorf("the service key and the S3 clients' key must differ in both halves; "+
			"change the one in the settings or the one in %q", d.join(credentialsFile))
	}
	return credentials, nil
}

func (d *Dir) keptCredentials() (credentialsRecord, error) {
	path := d.join(credentialsFile)
	var kept credentialsRecord
	err := readJSON(path, &kept)
	if errors.Is(err, fs.ErrNotExist) {
		kept = credentialsRecord{
			header:           currentHeader(),
			AccessKey:        auth.NewAccessKey(),
			SecretKey:        auth.NewSecret(),
			ServiceAccessKey: auth.NewAccessKey(),
			ServiceSecretKey: auth.NewSecret(),
			AdminToken:       auth.NewSecret(),
		}
		return kept, writeJSON(path, kept)
	}
	secrets := []string{kept.AccessKey, kept.SecretKey, kept.ServiceAccessKey, kept.ServiceSecretKey, kept.AdminToken}
	if err == nil && slices.Contains(secrets, "") {
		err = damaged(path)
	}
	return kept, err
}

func keyPair(accessKey, secretKey string) config.KeyPair {
	return config.KeyPair{AccessKey: config.NewSecret(accessKey), SecretKey: config.NewSecret(secretKey)}
}
