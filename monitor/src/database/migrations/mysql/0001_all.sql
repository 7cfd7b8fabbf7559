-- The tables are those of SQLite's migrations, which explain them. Text is kept as bytes, so that no
-- collation can make two keys equal. MySQL commits each statement, so each can be run again.
CREATE TABLE IF NOT EXISTS facets (
    label_stem VARBINARY(80)   NOT NULL,
    label_id   VARBINARY(255)  NOT NULL,
    store_key  VARBINARY(1100) NOT NULL,
    position   BIGINT          NOT NULL,
    kind       BIGINT          NOT NULL,
    value      MEDIUMBLOB      NOT NULL,
    blob_id    VARBINARY(1100),
    PRIMARY KEY (label_stem, label_id, store_key),
    INDEX facets_by_family (label_stem, store_key, position DESC)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

-- A key's hash picks one row. Its writers lock that row, and take their positions from it.
CREATE TABLE IF NOT EXISTS write_order (stripe BIGINT PRIMARY KEY, position BIGINT NOT NULL) ENGINE = InnoDB;
INSERT IGNORE INTO write_order
WITH RECURSIVE stripes (stripe) AS (SELECT 0 UNION ALL SELECT stripe + 1 FROM stripes WHERE stripe < 255)
SELECT stripe, 0 FROM stripes;

CREATE TABLE IF NOT EXISTS users (
    name          VARBINARY(255) PRIMARY KEY,
    label         BLOB NOT NULL,
    email         BLOB,
    email_key     VARBINARY(1000) UNIQUE,
    password_hash BLOB NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS loose_blobs (
    blob_id VARBINARY(1100) PRIMARY KEY,
    expires BIGINT NOT NULL,
    upload  BLOB,
    INDEX loose_blobs_by_expiry (expires)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS upload_parts (
    blob_id VARBINARY(1100),
    number  BIGINT,
    part    BLOB NOT NULL,
    PRIMARY KEY (blob_id, number)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS blob_chunks (
    blob_id VARBINARY(1100),
    piece   VARBINARY(32),
    number  BIGINT,
    bytes   MEDIUMBLOB NOT NULL,
    PRIMARY KEY (blob_id, piece, number)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS user_buckets (
    name      VARBINARY(63) PRIMARY KEY,
    user_name VARBINARY(255) NOT NULL,
    sealed    BLOB NOT NULL
) ENGINE = InnoDB;
