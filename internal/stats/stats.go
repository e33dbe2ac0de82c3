// Package stats owns the live figures and signals: each site's throughput, the progress of large
// objects, the news that a site was resumed, and the turns that gateways take under a bandwidth limit.
// Nothing here is needed to replicate, and any of it may be lost.
package stats

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// window is how many whole seconds a throughput is the mean of.
	window = 10
	// transferLife is how long a transfer is shown after its last part, in case its end is never reported.
	transferLife = 10 * time.Minute
	// maxTransfers bounds the transfers that are shown for a site.
	maxTransfers = 100
)

// Live takes and gives the figures of one installation. It is safe for concurrent use.
type Live interface {
	// Sent counts what a site has just confirmed.
	Sent(site string, amount schemas.Amount)
	// Begin starts to follow a multipart upload at a site, or takes it up again.
	Begin(site, upload string, transfer schemas.Transfer)
	// Advance adds a confirmed part to an upload.
	Advance(site, upload string, bytes int64)
	// End stops following an upload.
	End(site, upload string)
	// Figures returns a site's throughput, and its transfers by bucket and key.
	Figures(ctx context.Context, site string) (schemas.Throughput, []schemas.Transfer)

	// Resume tells the processors that a site is no longer paused.
	Resume(site string)
	// Resumed receives the sites that Resume is called with, until ctx ends. It is never closed.
	Resumed(ctx context.Context) <-chan string
}

func perSecond(total schemas.Amount) schemas.Throughput {
	return schemas.Throughput{Objects: float64(total.Count) / window, Bytes: float64(total.Bytes) / window}
}

func arrange(transfers []schemas.Transfer) []schemas.Transfer {
	for i, transfer := range transfers {
		transfers[i].Sent = min(transfer.Sent, transfer.Size) // a part that was sent twice counts twice
	}
	slices.SortFunc(transfers, func(a, b schemas.Transfer) int {
		return cmp.Or(cmp.Compare(a.Bucket, b.Bucket), cmp.Compare(a.Key, b.Key))
	})
	return transfers
}
