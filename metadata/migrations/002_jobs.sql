-- The time of the write that the site lacks, where that is not owed_at of a PENDING replica. It is 0 on
-- the usual path, which so has no index to keep.
ALTER TABLE replicas ADD COLUMN behind BIGINT NOT NULL DEFAULT 0;
-- A delete has passed the site's guard.
ALTER TABLE replicas ADD COLUMN cleared BOOLEAN NOT NULL DEFAULT FALSE;
-- The site's version that a repair must not take for this one.
ALTER TABLE replicas ADD COLUMN rejected TEXT NOT NULL DEFAULT '';
UPDATE replicas SET behind = owed_at WHERE status = 'FAILED';
CREATE INDEX replicas_behind ON replicas (site, behind) WHERE behind > 0;
CREATE INDEX replicas_held ON replicas (bucket, key, site, version) WHERE status = 'HELD';

ALTER TABLE sites ADD COLUMN resume_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sites ADD COLUMN bandwidth BIGINT; -- null for the config's
ALTER TABLE sites ADD COLUMN held BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sites ADD COLUMN completions BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sites ADD COLUMN completion_bytes BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sites ADD COLUMN failures BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sites ADD COLUMN failure_bytes BIGINT NOT NULL DEFAULT 0;

-- A site's counters as they were at a time. While nothing changes, no row is added.
CREATE TABLE site_samples (
    site             {name} NOT NULL,
    taken            BIGINT NOT NULL,
    completions      BIGINT NOT NULL,
    completion_bytes BIGINT NOT NULL,
    failures         BIGINT NOT NULL,
    failure_bytes    BIGINT NOT NULL,
    lag              BIGINT NOT NULL,
    PRIMARY KEY (site, taken)
) {clustered} {churning};

-- How many deletes have passed a site's guard, by when they were made.
CREATE TABLE guarded_deletes (
    site   {name} NOT NULL,
    slot   BIGINT NOT NULL,
    passed BIGINT NOT NULL,
    PRIMARY KEY (site, slot)
) {clustered} {churning};

-- One row for each bucket that has an enabled rule for a site.
CREATE TABLE coverage (
    site   {name} NOT NULL,
    bucket {name} NOT NULL,
    since  {name} NOT NULL, -- the revision of the rule that older versions predate, or empty if none does
    PRIMARY KEY (site, bucket)
) {clustered};
INSERT INTO coverage (site, bucket, since) SELECT s.name, b.name, b.revision FROM sites s, buckets b
    WHERE REPLACE(b.replication, '"storageClass":"' || s.name || '"', '') <> b.replication;

CREATE TABLE jobs (
    id         {name} PRIMARY KEY,
    spec       TEXT NOT NULL,
    state      TEXT NOT NULL,
    epoch      BIGINT NOT NULL, -- counts its owners, and fences all but the last
    owner      TEXT NOT NULL,
    progress   TEXT NOT NULL,
    checkpoint TEXT NOT NULL,
    error      TEXT NOT NULL,
    created    BIGINT NOT NULL,
    updated    BIGINT NOT NULL
) {clustered} {churning};

CREATE TABLE findings (
    job     {name} NOT NULL,
    number  BIGINT NOT NULL,
    finding TEXT NOT NULL,
    PRIMARY KEY (job, number)
) {clustered};
