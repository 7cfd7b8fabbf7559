ALTER TABLE audit RENAME TO audit_events;
ALTER TABLE audit_events ADD COLUMN channel BYTEA NOT NULL DEFAULT '', ADD COLUMN times BIGINT NOT NULL DEFAULT 1;
CREATE INDEX audit_events_by_action ON audit_events (action, kind, number);

CREATE TABLE writes (
    expires    BIGINT NOT NULL,
    happened   BIGINT NOT NULL,
    position   BIGINT NOT NULL,
    action     BYTEA  NOT NULL,
    activation BYTEA  NOT NULL,
    store_key  BYTEA  NOT NULL,
    label_stem BYTEA  NOT NULL,
    label_id   BYTEA  NOT NULL
);
CREATE INDEX writes_by_expiry ON writes (expires);

CREATE TABLE dropped_facets (
    expires    BIGINT NOT NULL,
    happened   BIGINT NOT NULL,
    position   BIGINT NOT NULL,
    kind       BIGINT NOT NULL,
    store_key  BYTEA  NOT NULL,
    label_stem BYTEA  NOT NULL,
    label_id   BYTEA  NOT NULL,
    blob_id    BYTEA,
    value      BYTEA  NOT NULL
);
CREATE INDEX dropped_facets_by_expiry ON dropped_facets (expires);
CREATE INDEX dropped_facets_by_key ON dropped_facets (store_key, position);

-- Without a key, logical replication would refuse their deletes.
ALTER TABLE writes REPLICA IDENTITY FULL;
ALTER TABLE dropped_facets REPLICA IDENTITY FULL;

CREATE TABLE disabled_actions (name BYTEA PRIMARY KEY);

CREATE TABLE label_orders (owner BYTEA PRIMARY KEY, flows BYTEA NOT NULL);
