-- Bytes that may be on a location, and that no copy has: a name that is reserved for a write, or what
-- was a copy. Nothing else is ever removed from a backend.
CREATE TABLE strays (
    location {name} NOT NULL,
    imported BOOLEAN NOT NULL,
    key      {bytes} NOT NULL, -- a blob's name, or an imported object's own key
    etag     TEXT NOT NULL, -- an imported object's
    doomed   BOOLEAN NOT NULL, -- no copy can take it any more
    since    BIGINT NOT NULL,
    due      BIGINT, -- null for an imported object that has changed, and so is not ours to remove
    PRIMARY KEY (location, imported, key)
) {clustered} {churning};
CREATE INDEX strays_due ON strays (location, due) WHERE due IS NOT NULL;
INSERT INTO strays (location, imported, key, etag, doomed, since, due)
    SELECT COALESCE(c.location, CASE WHEN b.pool = 'default' THEN 'local' ELSE b.pool END), FALSE, {as bytes: b.name}, '', TRUE, 0, 0
    FROM blobs b LEFT JOIN copies c ON c.blob = b.name WHERE b.state <> 'live' AND COALESCE(c.backend_key, b.name) <> '';
DELETE FROM blobs WHERE state <> 'live';
ALTER TABLE blobs DROP COLUMN state;

ALTER TABLE copies RENAME TO former_copies;
CREATE TABLE copies (
    blob     {name} NOT NULL,
    location {name} NOT NULL,
    name     {name} NOT NULL, -- on the backend; empty for a body kept here, and for an imported object
    object   {bytes}, -- an imported object's own key, with its etag and the time when it was modified
    etag     TEXT NOT NULL,
    modified BIGINT NOT NULL,
    damaged  BOOLEAN NOT NULL,
    reason   TEXT NOT NULL,
    created  BIGINT NOT NULL,
    body     {bytes},
    CONSTRAINT copies_of_blob PRIMARY KEY (blob, location)
);
INSERT INTO copies (blob, location, name, etag, modified, damaged, reason, created, body)
    SELECT c.blob, c.location, c.backend_key, '', 0, FALSE, c.reason, 0, c.body FROM former_copies c JOIN blobs b ON b.name = c.blob;
DROP TABLE former_copies;
CREATE INDEX copies_by_name ON copies (location, name) WHERE name <> '';
CREATE UNIQUE INDEX copies_imported ON copies (location, object) WHERE object IS NOT NULL;

-- The locations of a blob's good copies, sorted, with commas.
ALTER TABLE blobs ADD COLUMN placed {name} NOT NULL DEFAULT '';
UPDATE blobs SET placed = (SELECT MIN(location) FROM copies WHERE blob = blobs.name);
CREATE INDEX blobs_placed ON blobs (pool, placed, name) WHERE refs > 0;

-- How many blobs lie on each set of locations. It changes with them, in the same transaction. Whatever the
-- locations' health, it tells how many are under and over the factor, and which sets to look for them in.
CREATE TABLE placements (
    pool   {name} NOT NULL,
    placed {name} NOT NULL,
    used   BOOLEAN NOT NULL, -- something refers to them
    blobs  BIGINT NOT NULL,
    bytes  BIGINT NOT NULL,
    PRIMARY KEY (pool, placed, used)
) {clustered} {churning};
INSERT INTO placements (pool, placed, used, blobs, bytes) SELECT pool, placed, refs > 0, COUNT(*), SUM(size) FROM blobs GROUP BY pool, placed, refs > 0;

-- A copy that is to be made or removed. One that a job has asked for stays, once it has ended, until the job has seen that.
CREATE TABLE moves (
    blob     {name} NOT NULL,
    location {name} NOT NULL,
    reason   TEXT NOT NULL,
    job      {name} NOT NULL,
    owed_at  BIGINT NOT NULL, -- 0 once it has ended
    outcome  TEXT NOT NULL,
    detail   TEXT NOT NULL,
    PRIMARY KEY (blob, location)
) {clustered} {churning};
CREATE INDEX moves_owed ON moves (location, owed_at, blob) WHERE owed_at > 0;
CREATE INDEX moves_of_job ON moves (job, blob) WHERE job <> '';

CREATE TABLE locations (
    name       {name} PRIMARY KEY,
    state      TEXT NOT NULL DEFAULT 'active',
    down_since BIGINT NOT NULL DEFAULT 0, -- as the gateway that runs the jobs sees it
    error      TEXT NOT NULL DEFAULT ''
) {clustered};

CREATE TABLE pools (
    name       {name} PRIMARY KEY,
    map        TEXT NOT NULL,
    version    BIGINT NOT NULL,
    changed    BIGINT NOT NULL,
    balanced   BIGINT NOT NULL, -- the version under which a rebalance last left nothing to do
    rebalanced BIGINT NOT NULL, -- with reconciled: when the schedule last started one
    reconciled BIGINT NOT NULL
) {clustered};

DELETE FROM gateways;
