package s3

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBucketAddressFollowsTheOptions(t *testing.T) {
	for want, options := range map[string]Options{
		"https://backup.s3.eu-west-3.amazonaws.com":   {Bucket: "backup"},
		"https://s3.eu-west-3.amazonaws.com/backup":   {Bucket: "backup", PathStyle: true},
		"https://s3.eu-west-3.amazonaws.com/has.dots": {Bucket: "has.dots"},
		"https://backup.store.example":                {Bucket: "backup", Endpoint: "https://store.example"},
		"https://store.example/s3/backup":             {Bucket: "backup", Endpoint: "https://store.example/s3/", PathStyle: true},
		"http://127.0.0.1:7480/backup":                {Bucket: "backup", Endpoint: "http://127.0.0.1:7480"},
	} {
		options.Region = "eu-west-3"
		address, err := resolveAddress(options)
		require.NoError(t, err)
		require.Equal(t, want, address.endpoint.URI.String())
	}
}
