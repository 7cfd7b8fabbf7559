-- A copy, because MySQL has no ALTER TABLE that can be run again.
CREATE TABLE IF NOT EXISTS audit_events (
    number     BIGINT AUTO_INCREMENT PRIMARY KEY,
    happened   BIGINT NOT NULL,
    kind       VARBINARY(32)   NOT NULL,
    action     VARBINARY(1024) NOT NULL,
    activation BLOB   NOT NULL,
    from_label BLOB   NOT NULL,
    to_label   BLOB   NOT NULL,
    channel    BLOB   NOT NULL,
    times      BIGINT NOT NULL,
    INDEX audit_events_by_action (action, kind, number)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;
CREATE TABLE IF NOT EXISTS audit (
    number BIGINT PRIMARY KEY, happened BIGINT, kind BLOB, action BLOB, activation BLOB, from_label BLOB, to_label BLOB
);
INSERT IGNORE INTO audit_events
SELECT number, happened, kind, action, activation, from_label, to_label, '', 1 FROM audit;
DROP TABLE audit;

CREATE TABLE IF NOT EXISTS writes (
    expires    BIGINT          NOT NULL,
    happened   BIGINT          NOT NULL,
    position   BIGINT          NOT NULL,
    action     VARBINARY(1024) NOT NULL,
    activation VARBINARY(1024) NOT NULL,
    store_key  VARBINARY(1100) NOT NULL,
    label_stem VARBINARY(80)   NOT NULL,
    label_id   VARBINARY(255)  NOT NULL,
    PRIMARY KEY (expires, position, store_key)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS dropped_facets (
    expires    BIGINT          NOT NULL,
    happened   BIGINT          NOT NULL,
    position   BIGINT          NOT NULL,
    kind       BIGINT          NOT NULL,
    store_key  VARBINARY(1100) NOT NULL,
    label_stem VARBINARY(80)   NOT NULL,
    label_id   VARBINARY(255)  NOT NULL,
    blob_id    VARBINARY(1100),
    value      MEDIUMBLOB      NOT NULL,
    INDEX dropped_facets_by_expiry (expires),
    PRIMARY KEY (store_key, position)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS disabled_actions (name VARBINARY(1024) PRIMARY KEY) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS label_orders (
    owner VARBINARY(2048) PRIMARY KEY,
    flows MEDIUMBLOB NOT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;
