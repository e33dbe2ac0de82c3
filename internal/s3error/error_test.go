package s3error_test

import (
	"fmt"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

func TestCodeSurvivesWrapping(t *testing.T) {
	err := fmt.Errorf("read: %w", s3error.New(s3error.NoSuchKey, "no key %q", "a"))
	require.Equal(t, s3error.NoSuchKey, s3error.CodeOf(err))
	require.EqualError(t, err, `read: NoSuchKey: no key "a"`)
}

func TestErrorWithoutCodeIsInternal(t *testing.T) {
	require.Equal(t, s3error.InternalError, s3error.CodeOf(io.EOF))
	require.Empty(t, s3error.CodeOf(nil))
}

func TestStatusesAreThoseOfAWS(t *testing.T) {
	for code, status := range map[s3error.Code]int{
		"NotModified": 304, "RequestTimeout": 400, "InvalidAccessKeyId": 403, "NoSuchUpload": 404,
		"MethodNotAllowed": 405, "BucketNotEmpty": 409, "MissingContentLength": 411, "PreconditionFailed": 412,
		"InvalidPartNumber": 416, "InternalError": 500, "Unheard": 500, "NotImplemented": 501, "ServiceUnavailable": 503,
		"InsufficientStorage": 507,
	} {
		require.Equal(t, status, code.Status(), code)
	}
}
