-- One row for each label at which a key has a write that somebody can still read.
CREATE TABLE facets (
    -- The write order. It never leaves the database: it counts hidden writes.
    position   INTEGER PRIMARY KEY AUTOINCREMENT,
    key        BLOB    NOT NULL,
    label_stem TEXT    NOT NULL,
    label_id   TEXT    NOT NULL,
    -- 0: a delete. 1: JSON. 2: bytes.
    kind       INTEGER NOT NULL,
    value      BLOB    NOT NULL
) STRICT;

-- One label's facet of a key, and its keys.
CREATE UNIQUE INDEX facets_by_label ON facets (label_stem, label_id, key);

-- A family's newest facet of a key.
CREATE INDEX facets_by_key ON facets (key, label_stem, position);

CREATE TABLE users (
    name          TEXT NOT NULL PRIMARY KEY,
    label         TEXT NOT NULL,
    email         TEXT UNIQUE COLLATE NOCASE,
    password_hash TEXT NOT NULL
) STRICT;
