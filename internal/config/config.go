// Package config owns what an operator tells Afterbeat: the settings, from flags and the environment,
// and the config file. Both are checked in full before anything starts.
package config

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/afterbeat/afterbeat/internal/placement"
)

// DefaultFile is read from the working directory when no config file is named.
const DefaultFile = "afterbeat.yaml"

const maxFileBytes = 1 << 20

// Config is a checked config file. The zero value is the empty config.
type Config struct {
	// Path is the file that was read, or empty if there was none.
	Path string
	// Locations, Sites and Pools are in the file's order.
	Locations []Location
	Sites     []Site
	// Peers are the endpoints with servers, which Sites leaves out.
	Peers []Site
	Pools []placement.Config
}

// Site is a replication endpoint, with the location that it writes to.
type Site struct {
	Name string
	// Default is true of exactly one site in a config: the marked one, else the first.
	Default  bool
	Location Location
	// Peer is set in place of Location for another Afterbeat.
	Peer *Peer
	// BandwidthLimit is in bytes a second, and 0 for none.
	BandwidthLimit int64
	DeleteGuard    DeleteGuard
}

// Load reads and checks a config file. An empty path means DefaultFile, or the empty config if that
// does not exist. lookupEnv resolves ${VAR}, as os.LookupEnv does. Every error is an *Error.
func Load(path string, lookupEnv func(string) (string, bool)) (Config, error) {
	if path == "" {
		// Lstat, since a link to nowhere is a broken config rather than none.
		if _, err := os.Lstat(DefaultFile); errors.Is(err, fs.ErrNotExist) {
			return Config{}, misnamedFile()
		}
		path = DefaultFile
	}
	r := &reader{path: path, lookupEnv: lookupEnv}
	var config Config
	if data, err := readFile(path); err != nil {
		r.failf(0, "cannot read the config file: %v; name a readable one with %s", err, SettingConfig.Ways())
	} else {
		config = r.read(data)
	}
	if err := r.err(); err != nil {
		return Config{}, err
	}
	config.Path = path
	config.Peers = slices.DeleteFunc(slices.Clone(config.Sites), func(site Site) bool { return site.Peer == nil })
	config.Sites = slices.DeleteFunc(config.Sites, func(site Site) bool { return site.Peer != nil })
	if len(config.Peers) == 0 {
		config.Peers = nil
	}
	return config, nil
}

// misnamedFile refuses to start with no sites beside a file that was meant to name them.
func misnamedFile() error {
	for _, name := range []string{"afterbeat.yml", "afterbeat.json", "Afterbeat.yaml", "afterbeat.YAML", DefaultFile + ".txt"} {
		if _, err := os.Stat(name); err == nil {
			return &Error{Problems: []Problem{{Source: name,
				Message: "only " + DefaultFile + " is read without being named; rename it, or name it with " + SettingConfig.Ways()}}}
		}
	}
	return nil
}

// readFile's errors leave out the path, which may be a secret pasted in its place.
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
		return nil, errors.New("it is over the limit of 1 MiB")
	}
	return data, nil
}

func unreadable(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
