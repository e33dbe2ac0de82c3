-- When to look for earlier uploads of the key that no row names, such as one that began late. 0 if there can be none.
ALTER TABLE site_uploads ADD COLUMN doubted BIGINT NOT NULL DEFAULT 0;

-- When the first of the requests came into doubt, and the site's epoch when the last did.
ALTER TABLE rechecks ADD COLUMN since BIGINT NOT NULL DEFAULT 0;
ALTER TABLE rechecks ADD COLUMN epoch BIGINT NOT NULL DEFAULT 0;
