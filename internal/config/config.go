// Package config owns what an operator tells Afterbeat: the settings, from flags and the environment,
// and the config file. Both are checked in full before anything starts.
package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// DefaultFile is read from the working directory when no config file is named.
const DefaultFile = "afterbeat.yaml"

const maxFileBytes = 1 << 20

// Config is a checked config file. The zero value is the empty config.
type Config struct {
	// Path is the file that was read, or empty if there was none.
	Path string
	// Locations and Sites are in the file's order.
	Locations []Location
	Sites     []Site
}

// SiteNames returns the names of the sites, in order.
func (c Config) SiteNames() []string {
	names := make([]string, len(c.Sites))
	for i, site := range c.Sites {
		names[i] = site.Name
	}
	return names
}

// LocationType names a kind of backend.
type LocationType string

// TypeS3 is Amazon S3, or a store that speaks its protocol.
const TypeS3 LocationType = "aws_s3"

// Location is a named backend.
type Location struct {
	Name string
	Type LocationType
	// S3 is set when Type is TypeS3.
	S3 S3Details
}

// S3Details says how to reach one remote bucket.
type S3Details struct {
	// Endpoint is scheme://host[:port], or empty for AWS's own endpoint in Region.
	Endpoint string
	Region   string
	Bucket   string
	// BucketMatch makes the remote key KEY. Without it the remote key is BUCKET/KEY.
	BucketMatch bool
	PathStyle   bool
	Credentials KeyPair
}

// Site is a replication endpoint, with the location that it writes to.
type Site struct {
	Name string
	// Default is true of exactly one site in a config: the marked one, else the first.
	Default  bool
	Location Location
}

// Load reads and checks a config file. An empty path means DefaultFile, or the empty config if that
// does not exist. lookupEnv resolves ${VAR}, as os.LookupEnv does. Every error is an *Error.
func Load(path string, lookupEnv func(string) (string, bool)) (Config, error) {
	if path == "" {
		// Lstat, since a link to nowhere is a broken config rather than none.
		if _, err := os.Lstat(DefaultFile); errors.Is(err, fs.ErrNotExist) {
			return Config{}, nil
		}
		path = DefaultFile
	}
	r := &reader{path: path, lookupEnv: lookupEnv}
	var config Config
	if data, err := readFile(path); err != nil {
		r.failf(0, "%v", err)
	} else if root := r.parse(data); root != nil {
		config = r.config(root)
	}
	if err := r.err(); err != nil {
		return Config{}, err
	}
	config.Path = path
	return config, nil
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, unreadable(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, unreadable(err)
	}
	if len(data) > maxFileBytes {
		return nil, errors.New("the file is over the limit of 1 MiB; check that it is the config file")
	}
	return data, nil
}

func unreadable(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the problem already starts with the path
	}
	return fmt.Errorf("cannot read the config file: %w; name a readable one with %s", err, SettingConfig.Ways())
}
