package compare

import (
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// clockMargin is how far the clocks of two gateways may be apart.
const clockMargin = time.Minute

func (c *comparison) visit(ctx context.Context, visit *jobs.Visit, m merged) (jobs.Step, error) {
	p, step := pairOf(m), jobs.Step{Next: m.Next}
	for _, v := range p.source {
		if v.Latest || !c.spec.CurrentOnly {
			step.Done.Add(schemas.Amount{Count: 1, Bytes: v.Size})
		}
	}
	points, err := c.conclude(ctx, visit, p)
	if err != nil {
		return step, err
	}
	var mends []metadata.Mend
	for _, point := range points {
		mended := point.mend != nil && c.mends()
		if mended {
			mends = append(mends, *point.mend)
		}
		if mended && !point.mend.Adopt {
			step.Moved.Add(schemas.Amount{Count: 1, Bytes: point.mend.Seen.Size})
		}
		switch finding := point.finding; {
		case c.verifies() && finding.Kind != "", finding.Kind == schemas.FindingExtra:
			if finding.Resent = (mended || point.onItsWay) && c.mends() && !c.spec.DryRun; !finding.Resent {
				step.Remaining++
			}
			step.Findings = append(step.Findings, finding)
		case !c.verifies() && c.spec.DryRun && mended && !point.mend.Adopt:
			step.Findings = append(step.Findings, findingOn(point.mend.Seen, schemas.FindingPlanned, finding.Detail))
		}
	}
	if len(mends) == 0 || c.spec.DryRun {
		return step, nil
	}
	err = c.window.Owe(ctx, step.Moved.Count, func() (err error) {
		step.Moved, err = c.Metadata.Mend(ctx, c.spec.Bucket, p.key, c.destination, mends)
		return err
	})
	return step, err
}

// conclude returns what is wrong with a key.
//
// The two listings were read at different times, so live replication alone can make them disagree. A
// point that rests on the site therefore counts only if the source stood still while the site was read:
// since before the job, or else around a second look at the one key.
func (c *comparison) conclude(ctx context.Context, visit *jobs.Visit, p pair) ([]point, error) {
	if !p.unlisted {
		points, err := c.examine(ctx, visit, p)
		if err != nil || !slices.ContainsFunc(points, func(point point) bool { return point.basis != onRecord }) {
			return points, err
		}
		source, err := c.Metadata.KeyStandings(ctx, c.spec.Bucket, p.key, c.spec.Site)
		switch {
		case err != nil:
			return nil, err
		case len(p.source) == 0 && len(source) > 0 && !c.reader.Sorts(p.key):
			return nil, nil // it has its turn among the source's keys
		case slices.EqualFunc(source, p.source, unchanged) && !slices.ContainsFunc(source, c.recent):
			return points, nil
		}
		p.source = source
	}
	history, err := c.reader.History(ctx, p.key)
	if err != nil {
		return nil, err
	}
	p.site = history.Versions
	points, err := c.examine(ctx, visit, p)
	if err != nil || len(points) == 0 {
		return nil, err
	}
	after, err := c.Metadata.KeyStandings(ctx, c.spec.Bucket, p.key, c.spec.Site)
	still := slices.EqualFunc(after, p.source, unchanged)
	return slices.DeleteFunc(points, func(point point) bool {
		switch {
		case still || point.basis == onRecord:
			return false
		case point.basis == onVersion:
			return !slices.ContainsFunc(after, func(now metadata.Standing) bool { return unchanged(now, point.about) })
		default:
			return true
		}
	}), err
}

func unchanged(a, b metadata.Standing) bool {
	return a.ID == b.ID && a.Revision == b.Revision && a.Replica.Status == b.Replica.Status && a.Replica.Revision == b.Replica.Revision
}

// recent reports whether a replica may have changed since the site's listing began.
func (c *comparison) recent(v metadata.Standing) bool {
	return v.Replica.Status == schemas.Pending || v.Replica.ChangedAt.After(c.run.Began.Add(-clockMargin))
}
