-- The types in braces are filled in for each database. Times are milliseconds since 1970.
-- Object keys are bytes, so that they sort as S3 sorts them whatever the locale.
--
-- An index by time has a condition that always holds and that only its own queries state. A planner
-- could otherwise choose it to find one key, and read all that a site owes to do so.

CREATE TABLE installation (
    id    {name} NOT NULL,
    moved BIGINT -- when its contents were moved to PostgreSQL
);

CREATE TABLE access_keys (
    id      {name} PRIMARY KEY,
    secret  TEXT NOT NULL,
    name    TEXT NOT NULL,
    created BIGINT NOT NULL,
    rights  TEXT NOT NULL
) {clustered};

-- The storage that a location's name stands for, from when a bucket first lives there.
CREATE TABLE homes (
    location {name} PRIMARY KEY,
    identity TEXT NOT NULL,
    marker   TEXT NOT NULL DEFAULT '' -- a blob there that no other storage has, once one is written
) {clustered};

-- The running gateways, and the storage that each reaches.
CREATE TABLE gateways (
    id    {name} PRIMARY KEY,
    name  TEXT NOT NULL,
    pools TEXT NOT NULL,
    seen  BIGINT NOT NULL
) {clustered} {churning};

CREATE TABLE buckets (
    name        {name} PRIMARY KEY,
    created     BIGINT NOT NULL,
    pool        TEXT NOT NULL,
    versioning  TEXT NOT NULL,
    revision    {name} NOT NULL, -- changes with the replication config, so that a parsed one can be cached
    replication TEXT
);

-- One row a key. It is the key's lock, and outlives the versions for as long as their tombstones do.
CREATE TABLE keys (
    bucket     {name} NOT NULL,
    key        {bytes} NOT NULL,
    newest_id  {name} NOT NULL, -- the highest id ever given, removed or not
    current_id {name} NOT NULL, -- empty without versions
    null_id    {name} NOT NULL, -- the id behind the version "null", or empty
    visible    BOOLEAN NOT NULL, -- the current version is no delete marker
    PRIMARY KEY (bucket, key)
) {clustered};

CREATE TABLE versions (
    bucket     {name} NOT NULL,
    key        {bytes} NOT NULL,
    id         {name} NOT NULL,
    revision   {name} NOT NULL,
    is_null    BOOLEAN NOT NULL,
    is_marker  BOOLEAN NOT NULL,
    size       BIGINT NOT NULL,
    etag       TEXT NOT NULL,
    modified   BIGINT NOT NULL,
    attributes TEXT NOT NULL,
    content    TEXT NOT NULL,
    PRIMARY KEY (bucket, key, id {newest first})
) {clustered};

CREATE TABLE tombstones (
    bucket  {name} NOT NULL,
    key     {bytes} NOT NULL,
    id      {name} NOT NULL,
    removed BIGINT NOT NULL,
    PRIMARY KEY (bucket, key, id)
) {clustered};
CREATE INDEX tombstones_by_age ON tombstones (removed);

CREATE TABLE blobs (
    name          {name} PRIMARY KEY,
    pool          TEXT NOT NULL,
    state         TEXT NOT NULL, -- reserved, live or condemned
    refs          BIGINT NOT NULL DEFAULT 0,
    unused_since  BIGINT, -- null while anything refers to it
    size          BIGINT NOT NULL DEFAULT 0,
    bucket        {name}, -- with key: who first wrote it, which is what placement hashes
    key           {bytes},
    md5           {bytes},
    crcs          {bytes}
) {clustered};
CREATE INDEX blobs_unused ON blobs (unused_since) WHERE unused_since IS NOT NULL;

CREATE TABLE copies (
    blob            {name} NOT NULL,
    location        TEXT NOT NULL,
    backend_key     TEXT NOT NULL, -- empty for a body kept here
    backend_version TEXT NOT NULL,
    state           TEXT NOT NULL,
    reason          TEXT NOT NULL,
    body            {bytes},
    PRIMARY KEY (blob, location)
);

CREATE TABLE uploads (
    bucket     {name} NOT NULL,
    key        {bytes} NOT NULL,
    id         {name} NOT NULL,
    pool       TEXT NOT NULL,
    touched    BIGINT NOT NULL,
    attributes TEXT NOT NULL,
    checksum   TEXT NOT NULL,
    PRIMARY KEY (bucket, key, id)
) {clustered};
CREATE INDEX uploads_by_age ON uploads (touched);

CREATE TABLE upload_parts (
    upload   {name} NOT NULL,
    number   INTEGER NOT NULL,
    blob     {name} NOT NULL,
    size     BIGINT NOT NULL,
    etag     TEXT NOT NULL,
    checksum {bytes},
    modified BIGINT NOT NULL,
    PRIMARY KEY (upload, number)
) {clustered};

CREATE TABLE replicas (
    bucket       {name} NOT NULL,
    key          {bytes} NOT NULL,
    site         {name} NOT NULL,
    version      {name} NOT NULL,
    storage_type TEXT NOT NULL,
    status       TEXT NOT NULL,
    revision     {name} NOT NULL,
    size         BIGINT NOT NULL,
    owes_data    BOOLEAN NOT NULL,
    owed_again   BOOLEAN NOT NULL,
    exposed      BOOLEAN NOT NULL,
    landed       BOOLEAN NOT NULL,
    epoch        BIGINT NOT NULL,
    owed_at      BIGINT NOT NULL,
    changed_at   BIGINT NOT NULL,
    site_version TEXT NOT NULL,
    error        TEXT NOT NULL,
    PRIMARY KEY (bucket, key, site, version)
) {clustered};
CREATE INDEX replicas_pending ON replicas (site, bucket, key, version) WHERE status = 'PENDING';
CREATE INDEX replicas_pending_by_age ON replicas (site, owed_at, bucket, key) WHERE status = 'PENDING' AND owed_at > 0;
CREATE INDEX replicas_landed ON replicas (bucket, key, site, version) WHERE landed;
CREATE INDEX replicas_failed ON replicas (bucket, key, site, version) WHERE status = 'FAILED';

-- The counts change with the replicas, in the same transaction, so that reading them costs nothing.
CREATE TABLE sites (
    name            {name} PRIMARY KEY,
    place           TEXT NOT NULL DEFAULT '', -- where its replicas are, as the config last said
    paused          BOOLEAN NOT NULL DEFAULT FALSE,
    epoch           BIGINT NOT NULL DEFAULT 0, -- counts the claims on this site's partitions
    pending         BIGINT NOT NULL DEFAULT 0,
    pending_bytes   BIGINT NOT NULL DEFAULT 0,
    failed          BIGINT NOT NULL DEFAULT 0,
    failed_bytes    BIGINT NOT NULL DEFAULT 0,
    completed       BIGINT NOT NULL DEFAULT 0,
    completed_bytes BIGINT NOT NULL DEFAULT 0
) {clustered} {churning};

CREATE TABLE claims (
    site  {name} NOT NULL,
    part  INTEGER NOT NULL,
    epoch BIGINT NOT NULL,
    PRIMARY KEY (site, part)
) {clustered};

-- A multipart upload that may be open at a site. It outlives its version, so that it can be aborted.
CREATE TABLE site_uploads (
    site    {name} NOT NULL,
    bucket  {name} NOT NULL,
    key     {bytes} NOT NULL,
    version {name} NOT NULL,
    upload  TEXT NOT NULL, -- empty from just before it is begun until the site has answered
    due     BIGINT NOT NULL,
    PRIMARY KEY (site, bucket, key)
) {clustered};
CREATE INDEX site_uploads_by_due ON site_uploads (site, due, bucket, key) WHERE due > 0;

-- A key whose current version at a site is to be checked, because a request may land late.
CREATE TABLE rechecks (
    site   {name} NOT NULL,
    bucket {name} NOT NULL,
    key    {bytes} NOT NULL,
    due    BIGINT NOT NULL,
    PRIMARY KEY (site, bucket, key)
) {clustered};
CREATE INDEX rechecks_by_due ON rechecks (site, due, bucket, key) WHERE due > 0;

CREATE TABLE changes (
    id         {serial},
    topic      TEXT NOT NULL,
    record_key {bytes} NOT NULL,
    value      {bytes} NOT NULL
) {churning};

-- Changes that the broker rejected. They are tried again when a populator starts.
CREATE TABLE parked_changes (
    id         {serial},
    topic      TEXT NOT NULL,
    record_key {bytes} NOT NULL,
    value      {bytes} NOT NULL
);
