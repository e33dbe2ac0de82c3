package postgres

import (
	"crypto/rand"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Database returns the URL of a whole new database, for the programs that dump and load one.
func Database(t testing.TB) string {
	name, server := "test_"+strings.ToLower(rand.Text()), URL(t)
	_, err := Connect(t, server).Exec(t.Context(), "CREATE DATABASE "+name)
	require.NoError(t, err)
	parsed, err := url.Parse(server)
	require.NoError(t, err)
	query := parsed.Query()
	query.Del("search_path")
	parsed.Path, parsed.RawQuery = name, query.Encode()
	return parsed.String()
}
