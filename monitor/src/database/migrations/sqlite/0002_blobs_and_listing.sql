-- KEY is a reserved word in MySQL, and all three databases get the same statements.
ALTER TABLE facets RENAME COLUMN key TO store_key;

-- For an object that is too large for `value`: where its bytes are.
ALTER TABLE facets ADD COLUMN blob_id TEXT;

-- A family's keys in order, and for each its newest facet first.
DROP INDEX facets_by_key;
CREATE INDEX facets_by_family ON facets (label_stem, store_key, position DESC) WHERE label_id <> '';

ALTER TABLE users ADD COLUMN email_key TEXT;
UPDATE users SET email_key = lower(email);
CREATE UNIQUE INDEX users_by_email ON users (email_key);

-- Blobs that no facet names: not yet, or no longer. Each is deleted once it expires.
CREATE TABLE loose_blobs (
    blob_id TEXT    NOT NULL PRIMARY KEY,
    -- Seconds since 1970.
    expires INTEGER NOT NULL,
    -- While it is a multipart upload: its key, label and headers.
    upload  BLOB
) STRICT;
CREATE INDEX loose_blobs_by_expiry ON loose_blobs (expires);

CREATE TABLE upload_parts (
    blob_id TEXT    NOT NULL,
    number  INTEGER NOT NULL,
    part    BLOB    NOT NULL,
    PRIMARY KEY (blob_id, number)
) STRICT;

-- The bytes of the blobs that are kept in this database.
CREATE TABLE blob_chunks (
    blob_id TEXT    NOT NULL,
    piece   TEXT    NOT NULL,
    number  INTEGER NOT NULL,
    bytes   BLOB    NOT NULL,
    PRIMARY KEY (blob_id, piece, number)
) STRICT;

CREATE TABLE user_buckets (
    name      TEXT NOT NULL PRIMARY KEY,
    user_name TEXT NOT NULL,
    -- The address and credentials, encrypted with the deployment key.
    sealed    BLOB NOT NULL
) STRICT;
