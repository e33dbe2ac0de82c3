package admin

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

type objectProgress struct {
	Description string `json:"description"`
	Pending     int64  `json:"pending"`
	Completed   int64  `json:"completed"`
	Progress    string `json:"progress"`
	// Status is not Backbeat's. Without it a FAILED replica would look like one that waits.
	Status schemas.Status `json:"status"`
}

type objectThroughput struct {
	Description string `json:"description"`
	Throughput  string `json:"throughput"`
}

// passage is a version's way to one site.
type passage struct {
	size   int64
	status schemas.Status
	// transfer is zero unless the version is PENDING and being sent in parts.
	transfer schemas.Transfer
}

func (h handler) objectProgress(r *http.Request) (objectProgress, error) {
	p, err := h.passage(r)
	if err != nil {
		return objectProgress{}, err
	}
	progress := objectProgress{Description: "Bytes that the site still lacks (pending) and has confirmed (completed)", Status: p.status}
	var percent int64
	switch p.status {
	case schemas.Completed:
		progress.Completed, percent = p.size, 100
	case schemas.Superseded, schemas.Discarded: // never to be sent
	default:
		progress.Completed, progress.Pending = p.transfer.Sent, p.size-p.transfer.Sent
		// The site has no object until the parts are joined, even if it has them all.
		percent = min(99, 100*p.transfer.Sent/max(1, p.size))
	}
	progress.Progress = strconv.FormatInt(percent, 10) + "%"
	return progress, nil
}

func (h handler) objectThroughput(r *http.Request) (objectThroughput, error) {
	p, err := h.passage(r)
	if err != nil {
		return objectThroughput{}, err
	}
	var rate float64
	if elapsed := time.Since(p.transfer.Started); !p.transfer.Started.IsZero() && elapsed > 0 {
		rate = float64(max(0, p.transfer.Sent-p.transfer.SentBefore)) / elapsed.Seconds()
	}
	return objectThroughput{
		Description: "Bytes that the site has confirmed each second since this attempt began, while the version is being sent in parts",
		Throughput:  twoDecimals(rate),
	}, nil
}

func (h handler) passage(r *http.Request) (p passage, err error) {
	query, err := readQuery(r, paramVersion)
	if err != nil {
		return p, err
	}
	name, err := siteInPath(r)
	if err != nil {
		return p, err
	}
	if name == allSites {
		return p, badRequest("an object's figures are for one site, and not for %s", allSites)
	}
	bucket, key, err := objectInPath(r)
	if err != nil {
		return p, err
	}
	// The transfers are read first: one that ends meanwhile then shows as COMPLETED, and not as unsent.
	sites, err := h.pickSites(r.Context(), name)
	if err != nil {
		return p, err
	}
	explanation, err := h.Objects.Explain(r.Context(), gateway.Ref{Bucket: bucket, Key: key, VersionID: query.Get(paramVersion)}, "")
	if err != nil {
		return p, err
	}
	version := explanation.Versions[0]
	at := slices.IndexFunc(version.Replicas, func(replica schemas.ExplainedReplica) bool { return replica.Site == name })
	if at < 0 {
		return p, schemas.Errorf(schemas.Missing, codeNoSuchReplica, "no rule has asked for version %s at the site %s", version.VersionID, name)
	}
	p.size, p.status = version.Size, version.Replicas[at].Status
	for _, transfer := range sites[0].Transfers {
		if p.status == schemas.Pending && transfer.Bucket == bucket && transfer.Key == key && transfer.VersionID == version.VersionID {
			p.transfer = transfer
		}
	}
	return p, nil
}
