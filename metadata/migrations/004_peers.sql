-- It was written at a peer.
ALTER TABLE versions ADD COLUMN is_replica BOOLEAN NOT NULL DEFAULT FALSE;
-- The version has been removed, and the peer is owed its tombstone.
ALTER TABLE replicas ADD COLUMN removal BOOLEAN NOT NULL DEFAULT FALSE;
-- It gathers the parts of a peer's version. Clients do not see it.
ALTER TABLE uploads ADD COLUMN incoming BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE buckets ADD COLUMN quorum BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX tombstones_of_bucket ON tombstones (bucket, removed) WHERE removed > 0;

-- A peer that a bucket's rules name or have named, or one that has sent to the bucket.
CREATE TABLE peers (
    bucket       {name} NOT NULL,
    site         {name} NOT NULL, -- empty for a sender
    installation {name} NOT NULL, -- a site's is empty until it has answered
    remote       {name} NOT NULL, -- its bucket
    confirmed    BIGINT NOT NULL, -- when the last whole comparison began
    pass         TEXT NOT NULL, -- where a site's comparison stands
    PRIMARY KEY (bucket, site, installation, remote)
) {clustered} {churning};
