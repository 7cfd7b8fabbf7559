-- The tables are those of SQLite's migrations, which explain them. Text is kept as bytes, so that no
-- encoding or collation of the server's can change what is equal.
CREATE SEQUENCE write_order;

CREATE TABLE facets (
    position   BIGINT NOT NULL,
    kind       BIGINT NOT NULL,
    store_key  BYTEA  NOT NULL,
    label_stem BYTEA  NOT NULL,
    label_id   BYTEA  NOT NULL,
    value      BYTEA  NOT NULL,
    blob_id    BYTEA,
    CONSTRAINT facets_by_label PRIMARY KEY (label_stem, label_id, store_key)
);
CREATE INDEX facets_by_family ON facets (label_stem, store_key, position DESC) WHERE label_id <> '';

CREATE TABLE users (
    name          BYTEA PRIMARY KEY,
    label         BYTEA NOT NULL,
    email         BYTEA,
    email_key     BYTEA UNIQUE,
    password_hash BYTEA NOT NULL
);

CREATE TABLE loose_blobs (blob_id BYTEA PRIMARY KEY, expires BIGINT NOT NULL, upload BYTEA);
CREATE INDEX loose_blobs_by_expiry ON loose_blobs (expires);

CREATE TABLE upload_parts (blob_id BYTEA, number BIGINT, part BYTEA NOT NULL, PRIMARY KEY (blob_id, number));

CREATE TABLE blob_chunks (
    blob_id BYTEA,
    piece   BYTEA,
    number  BIGINT,
    bytes   BYTEA NOT NULL,
    PRIMARY KEY (blob_id, piece, number)
);
-- Objects are mostly compressed already.
ALTER TABLE blob_chunks ALTER COLUMN bytes SET STORAGE EXTERNAL;

CREATE TABLE user_buckets (name BYTEA PRIMARY KEY, user_name BYTEA NOT NULL, sealed BYTEA NOT NULL);
