-- The members that operators have added to pools while serving. pools.map has only the config's.
CREATE TABLE admissions (
    pool       {name} NOT NULL,
    node       {name} NOT NULL,
    version    BIGINT NOT NULL, -- of the pool's map that first had it, which orders the members
    weight     DOUBLE PRECISION NOT NULL,
    zone       TEXT NOT NULL, -- with size_limit: the same in all of a node's rows
    size_limit BIGINT NOT NULL,
    PRIMARY KEY (pool, node)
) {clustered};

-- A node's identity is only its name. This is the storage behind it, or empty until it has been heard from.
ALTER TABLE homes ADD COLUMN disk TEXT NOT NULL DEFAULT '';
ALTER TABLE homes ADD COLUMN admitted BOOLEAN NOT NULL DEFAULT FALSE; -- it stays so once the node is taken out
