package config

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const peerConfig = `replicationEndpoints:
  - site: paris
    servers: ["https://Paris.example:8000/", "http://127.0.0.1:8001"]
    credentials: {accessKey: service, secretKey: hunter2}
    compareInterval: 1h
`

func TestAnEndpointWithServersIsAPeer(t *testing.T) {
	config, err := loadText(t, peerConfig)
	require.NoError(t, err)
	require.Empty(t, config.Sites)
	require.Equal(t, []Site{{Name: "paris", Default: true, Peer: &Peer{
		Servers: []string{"https://paris.example:8000", "http://127.0.0.1:8001"}, CompareInterval: time.Hour,
		Credentials: KeyPair{AccessKey: NewSecret("service"), SecretKey: NewSecret("hunter2")},
	}}}, config.Peers)
}

func TestEachFaultOfAPeerIsNamed(t *testing.T) {
	const last = "compareInterval: 1h"
	for cause, edits := range map[string][]string{
		"has no scheme":                  {"http://127.0.0.1:8001", "127.0.0.1:8001"},
		"is not an HTTP URL":             {"http://127.0.0.1:8001", "ftp://127.0.0.1"},
		"has credentials in the URL":     {"127.0.0.1", "service:hunter2@127.0.0.1"},
		"servers is empty":               {`"https://Paris.example:8000/", "http://127.0.0.1:8001"`, ""},
		"the peer's service key":         {"    credentials: {accessKey: service, secretKey: hunter2}\n", ""},
		"has no accessKey":               {"accessKey: service, ", ""},
		"must be from 1s to 30d":         {"1h", "0s"},
		"deleteGuard is not supported":   {last, "deleteGuard: {limit: 1, window: 1m}"},
		"list each peer once":            {last, "\n  - {site: lyon, servers: [\"http://localhost:8001\"], credentials: {accessKey: a, secretKey: b}}"},
		"has the name of a location":     {last, "\nlocationConstraints: {paris: {type: file, details: {mountpaths: [/mnt/a]}}}"},
		"exactly one of type and server": {last, "type: aws_s3"},
	} {
		problems := problemsOf(t, edit(t, peerConfig, edits...))
		require.Len(t, problems, 1, cause)
		require.Contains(t, problems[0].Message, cause)
		require.NotContains(t, problems[0].Message, "hunter2")
	}
}
