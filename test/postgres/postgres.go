// Package postgres gives each test an empty schema on the PostgreSQL server that
// AFTERBEAT_TEST_DATABASE_URL names.
package postgres

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// URL returns the URL of a new schema, which lasts as long as the server. Its connections bear the
// schema's name as their application_name.
func URL(t testing.TB) string {
	server := os.Getenv("AFTERBEAT_TEST_DATABASE_URL")
	require.NotEmpty(t, server, "AFTERBEAT_TEST_DATABASE_URL is not set: run make test-integration")
	schema := "test_" + strings.ToLower(rand.Text())
	conn, err := pgx.Connect(t.Context(), server)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), "CREATE SCHEMA "+schema)
	require.NoError(t, err)

	parsed, err := url.Parse(server)
	require.NoError(t, err)
	query := parsed.Query()
	query.Set("search_path", schema)
	query.Set("application_name", schema)
	parsed.RawQuery = query.Encode()
	return parsed.String()
}

// Connect returns a connection of the test's own, which is closed at its end.
func Connect(t testing.TB, url string) *pgx.Conn {
	config, err := pgx.ParseConfig(url)
	require.NoError(t, err)
	config.RuntimeParams["application_name"] = "test"
	conn, err := pgx.ConnectConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}
