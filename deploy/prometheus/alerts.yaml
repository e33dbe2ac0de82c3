# Alert rules for Afterbeat. docs/monitoring.md explains them.
#
# Scrape all processes of one installation under one Prometheus job. Every gateway exports the same
# figures for a site or a pool, so the rules take their max and never their sum, and each fires once.
groups:
  - name: afterbeat-sites
    rules:
      # Health is what a gateway last saw, and is renewed only while there is work for the site.
      - alert: AfterbeatSiteDown
        expr: |
          max by (job, site) (afterbeat_site_health{health="down"}) == 1
          and max by (job, site) (afterbeat_site_replicas{status="pending"}) > 0
          unless max by (job, site) (afterbeat_site_paused) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Site {{ $labels.site }} does not answer, and its replicas wait."
          runbook: docs/runbook.md#site-down

      - alert: AfterbeatSiteRefusing
        expr: |
          max by (job, site) (afterbeat_site_health{health="refusing"}) == 1
          and max by (job, site) (afterbeat_site_replicas{status=~"pending|failed"}) > 0
          unless max by (job, site) (afterbeat_site_paused) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Site {{ $labels.site }} refuses requests: its credentials or its bucket may be gone."
          runbook: docs/runbook.md#credentials-expired

      - alert: AfterbeatSiteUnconfigured
        expr: max by (job, site) (afterbeat_site_health{health="unconfigured"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Site {{ $labels.site }} is owed replicas, and a gateway's config no longer has it."
          runbook: docs/runbook.md#site-down

      - alert: AfterbeatReplicationLagging
        expr: |
          max by (job, site) (afterbeat_site_lag_seconds) > 15 * 60
          unless max by (job, site) (afterbeat_site_paused) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A replica has been owed to site {{ $labels.site }} for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#replication-is-behind

      # It fires during a pause too: the writes are at risk whatever the reason.
      - alert: AfterbeatRecoveryPointOld
        expr: max by (job, site) (afterbeat_site_recovery_point_age_seconds) > 60 * 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Site {{ $labels.site }} may lack writes of the last {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#replication-is-behind

      - alert: AfterbeatReplicasFailed
        expr: max by (job, site) (afterbeat_site_replicas{status="failed"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Site {{ $labels.site }} has FAILED replicas that wait for a retry: {{ $value | humanize }}."
          runbook: docs/runbook.md#failed-replicas

      - alert: AfterbeatDeletesHeld
        expr: max by (job, site) (afterbeat_site_held_deletes) > 0
        labels: {severity: critical}
        annotations:
          summary: "The delete guard of site {{ $labels.site }} holds deletes: {{ $value | humanize }}."
          runbook: docs/runbook.md#deletes-held

      - alert: AfterbeatBackfillMissing
        expr: max by (job, site) (afterbeat_site_recovery_point_partial) == 1
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: "Site {{ $labels.site }} may lack objects that are older than their rule: no backfill has ended."
          runbook: docs/runbook.md#replication-is-behind

      - alert: AfterbeatSitePausedLong
        expr: max by (job, site) (afterbeat_site_paused) == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "Site {{ $labels.site }} has been paused for over six hours."
          runbook: docs/runbook.md#replication-is-behind

  - name: afterbeat-pools
    rules:
      - alert: AfterbeatLocationDown
        expr: |
          min by (job, location) (afterbeat_location_up) == 0
          unless max by (job, location) (afterbeat_location_state{state="maintenance"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Location {{ $labels.location }} does not answer."
          runbook: docs/runbook.md#location-down

      # Under steady writes some copies are always on their way, so only older blobs count.
      - alert: AfterbeatPoolUnderFactor
        expr: max by (job, pool) (afterbeat_pool_off_factor_blobs{copies="under"}) > 0 and max by (job, pool) (afterbeat_pool_oldest_under_factor_seconds) > 300
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} has blobs with too few copies: {{ $value | humanize }}."
          runbook: docs/runbook.md#location-down

      - alert: AfterbeatBlobsLost
        expr: max by (job, pool) (afterbeat_pool_off_factor_blobs{copies="lost"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} has blobs with no good copy: {{ $value | humanize }}. `afterbeat heal` lists them."
          runbook: docs/runbook.md#copies-lost

      # One full location is no trouble while enough others have room.
      - alert: AfterbeatPoolNearlyFull
        expr: max by (job, pool) (afterbeat_pool_utilisation_ratio) >= 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The factor of pool {{ $labels.pool }} needs a location that is {{ $value | humanizePercentage }} full."
          runbook: docs/runbook.md#pool-full

  - name: afterbeat-disks
    rules:
      - alert: AfterbeatMountpathOut
        expr: max by (job, location, mountpath, state) (afterbeat_mountpath_state{state=~"disabled|missing"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Mountpath {{ $labels.mountpath }} of location {{ $labels.location }} is {{ $labels.state }}."
          runbook: docs/runbook.md#disk-failed

      - alert: AfterbeatTooFewMountpaths
        expr: min by (job, location) (afterbeat_location_active_mountpaths) < max by (job, location) (afterbeat_location_mirror > 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Location {{ $labels.location }} has fewer active mountpaths than its mirror."
          runbook: docs/runbook.md#disk-failed

      - alert: AfterbeatResilverUnfinished
        expr: max by (job, location) (afterbeat_location_resilver_owed) == 1
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: "Location {{ $labels.location }} has been owed a resilver for a day."
          runbook: docs/runbook.md#disk-failed

      - alert: AfterbeatScrubLeftProblems
        expr: max by (job) (afterbeat_scrub_problems) > 0
        labels: {severity: critical}
        annotations:
          summary: "A scrub could not check or repair some copies: {{ $value | humanize }}."
          runbook: docs/runbook.md#copies-lost

  - name: afterbeat-jobs
    rules:
      - alert: AfterbeatJobFailed
        expr: max by (job, site, kind) (afterbeat_site_failed_jobs) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.kind }} of site {{ $labels.site }} failed: `afterbeat job list` shows it."
          runbook: docs/runbook.md#job-failed

      - alert: AfterbeatPoolJobFailed
        expr: max by (job, kind) (afterbeat_pool_failed_jobs) > 0
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.kind }} of a pool failed: `afterbeat job list` shows it."
          runbook: docs/runbook.md#job-failed

      - alert: AfterbeatVerifyFoundDifferences
        expr: max by (job, site) (afterbeat_site_verify_differences) > 0
        labels: {severity: critical}
        annotations:
          summary: "A verify of site {{ $labels.site }} left differences: {{ $value | humanize }}."
          runbook: docs/runbook.md#verify-found-differences

  - name: afterbeat-pipeline
    rules:
      # Every other rule is silent without a gateway's figures.
      - alert: AfterbeatNoGateway
        expr: absent(afterbeat_metadata_up)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No gateway is serving metrics.
          runbook: docs/runbook.md#source-lost

      - alert: AfterbeatMetadataDown
        expr: afterbeat_metadata_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Gateway {{ $labels.instance }} cannot read the metadata."
          runbook: docs/runbook.md#source-lost

      # The gateways stand for the installation, since populators that are gone export no 0.
      - alert: AfterbeatNoLeadingPopulator
        expr: |
          max by (job) (afterbeat_metadata_up) == 1
          unless max by (job) (afterbeat_populator_leading) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No populator is publishing, so new writes are not replicated.
          runbook: docs/runbook.md#replication-is-behind

      # A busy change log is seldom empty, so this asks that it is long, or that nothing leaves it.
      - alert: AfterbeatMessagesUnpublished
        expr: |
          max by (job) (afterbeat_unpublished_messages) >= 1000
          or (
            max by (job) (afterbeat_unpublished_messages) > 0
            unless sum by (job) (rate(afterbeat_populator_published_total[5m])) > 0
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages wait in the change log for Kafka: {{ $value | humanize }}."
          runbook: docs/runbook.md#replication-is-behind

      - alert: AfterbeatMessagesParked
        expr: max by (job) (afterbeat_parked_messages) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Kafka rejected messages, which are parked until the next start: {{ $value | humanize }}."
          runbook: docs/runbook.md#replication-is-behind

      - alert: AfterbeatEntriesParked
        expr: sum by (job) (increase(afterbeat_processor_parked_entries_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: The replication topic has entries that the processors cannot use.
          runbook: docs/runbook.md#entries-parked
