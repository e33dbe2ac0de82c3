-- What a listing shows of the current version, which never changes while it is current. A listing then reads only
-- this table, in order, where a look-up for each key would cost more the more versions there are.
ALTER TABLE keys ADD COLUMN current_size BIGINT NOT NULL DEFAULT 0;
ALTER TABLE keys ADD COLUMN current_etag TEXT NOT NULL DEFAULT '';
ALTER TABLE keys ADD COLUMN current_modified BIGINT NOT NULL DEFAULT 0;

UPDATE keys SET (current_size, current_etag, current_modified) = (
    SELECT v.size, v.etag, v.modified FROM versions v WHERE v.bucket = keys.bucket AND v.key = keys.key AND v.id = keys.current_id
) WHERE visible;
