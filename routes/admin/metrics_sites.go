package admin

import "github.com/afterbeat/afterbeat/schemas"

func (s scrape) site(site schemas.SiteStatus) {
	for status, amount := range map[string]schemas.Amount{"pending": site.Pending, "failed": site.Failed, "completed": site.Completed} {
		s.with("status", status).gauge("site_replicas", "Replicas in each state.", float64(amount.Count))
		s.with("status", status).gauge("site_replica_bytes", "Size of the replicas in each state.", float64(amount.Bytes))
	}
	s.gauge("site_held_deletes", "Deletes that the site's guard holds.", float64(site.Held.Count))
	s.gauge("site_lag_seconds", "For how long the oldest pending replica has been owed.", site.LagSeconds)
	s.gauge("site_objects_per_second", "Replicas that the site confirmed each second, as the mean of the last ten.", site.Throughput.Objects)
	s.gauge("site_bytes_per_second", "Bytes that the site confirmed each second, as the mean of the last ten.", site.Throughput.Bytes)
	s.gauge("site_bandwidth_limit_bytes_per_second", "The limit on what is sent to the site, or 0 for none.", float64(site.BandwidthLimit))
	s.gauge("site_paused", "1 while an operator has the site paused.", oneIf(site.Paused))

	s.gauge("site_up", "0 while the site is down, refusing or unconfigured, and otherwise 1.",
		oneIf(site.Health == schemas.HealthUp || site.Health == schemas.HealthUnknown))
	for _, health := range []schemas.Health{schemas.HealthUnknown, schemas.HealthUp, schemas.HealthDown, schemas.HealthRefusing, schemas.HealthUnconfigured} {
		s.with("health", string(health)).gauge("site_health", "1 for what this gateway's latest requests to the site have shown.", oneIf(site.Health == health))
	}

	s.counter("site_completions_total", "Deliveries that ended as COMPLETED.", site.Outcomes.Completions.Count)
	s.counter("site_completion_bytes_total", "Size of the deliveries that ended as COMPLETED.", site.Outcomes.Completions.Bytes)
	s.counter("site_failures_total", "Deliveries that ended as FAILED.", site.Outcomes.Failures.Count)
	s.counter("site_failure_bytes_total", "Size of the deliveries that ended as FAILED.", site.Outcomes.Failures.Bytes)

	if point := site.RecoveryPoint; point != nil {
		s.gauge("site_recovery_point_timestamp_seconds", "The time before which every acknowledged write is at the site.", unixSeconds(point.Time))
		s.gauge("site_recovery_point_age_seconds", "How long ago the recovery point was.", point.AgeSeconds)
		s.gauge("site_recovery_point_partial", "1 while the recovery point covers only writes since a rule was set, until a backfill has ended.",
			oneIf(!point.OnlySince.IsZero()))
	}
}
