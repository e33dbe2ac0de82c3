package harness

import (
	"errors"
	"os"
)

// Ceph returns the S3 server that "make test-integration" starts.
func Ceph() (Endpoint, error) {
	ceph := Endpoint{
		URL:       os.Getenv("AFTERBEAT_TEST_S3_ENDPOINT"),
		AccessKey: os.Getenv("AFTERBEAT_TEST_S3_ACCESS_KEY"),
		SecretKey: os.Getenv("AFTERBEAT_TEST_S3_SECRET_KEY"),
	}
	if ceph.URL == "" || ceph.AccessKey == "" || ceph.SecretKey == "" {
		return ceph, errors.New("run make test-integration, or set AFTERBEAT_TEST_S3_ENDPOINT, " +
			"AFTERBEAT_TEST_S3_ACCESS_KEY and AFTERBEAT_TEST_S3_SECRET_KEY as test/services/ceph prints them")
	}
	return ceph, nil
}
