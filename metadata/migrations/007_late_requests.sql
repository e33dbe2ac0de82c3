-- Until when a request to begin an upload of the key, whose answer never came, may yet land. 0 if there was none.
ALTER TABLE site_uploads ADD COLUMN doubted BIGINT NOT NULL DEFAULT 0;

-- When the first of the requests came into doubt, and the site's epoch when the last did.
ALTER TABLE rechecks ADD COLUMN since BIGINT NOT NULL DEFAULT 0;
ALTER TABLE rechecks ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
