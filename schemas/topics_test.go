package schemas

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRecordKeyIsEscapedAsByEncodeURIComponent(t *testing.T) {
	require.Equal(t, "photos%2Fa%20b%2B%252F%2F%C3%A9-_.!~*'()", string(RecordKey("photos", "a b+%2F/é-_.!~*'()")))
}
