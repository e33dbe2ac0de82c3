package s3_test

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The kernel takes this whole body at once, so all the progress is in its send queue.
func TestSlowLinkOutlastsTheIdleLimit(t *testing.T) {
	t.Parallel()
	const step = 16 << 10
	site := siteWithLimit(t, patient, func(w http.ResponseWriter, r *http.Request) {
		link := time.NewTicker(pace)
		defer link.Stop()
		body := r.Body
		r.Body = io.NopCloser(readFunc(func(p []byte) (int, error) {
			<-link.C
			return body.Read(p[:min(len(p), step)])
		}))
		accept(w, r)
	})
	require.NoError(t, put(t, site, make([]byte, 3*step*patient/pace/2)))
}
