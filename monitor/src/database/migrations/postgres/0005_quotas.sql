-- The room that is left on each page lets a row be updated in place.
CREATE TABLE label_usage (
    label         BYTEA  NOT NULL,
    slot          BIGINT NOT NULL,
    data_bytes    BIGINT NOT NULL,
    history_bytes BIGINT NOT NULL,
    spare_bytes   BIGINT NOT NULL,
    PRIMARY KEY (label, slot)
) WITH (fillfactor = 50);

CREATE TABLE blob_charges (
    blob_id BYTEA  NOT NULL,
    label   BYTEA  NOT NULL,
    size    BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (blob_id, label)
);
CREATE INDEX blob_charges_by_label ON blob_charges (label, expires);

CREATE TABLE history_gaps (label BYTEA PRIMARY KEY, happened BIGINT NOT NULL, expires BIGINT NOT NULL);

ALTER TABLE facets ADD COLUMN blob_bytes BIGINT NOT NULL DEFAULT 0;
CREATE INDEX facets_by_key ON facets (store_key, position) WHERE kind > 0;

ALTER TABLE dropped_facets ADD COLUMN blob_bytes BIGINT NOT NULL DEFAULT 0;
CREATE INDEX dropped_facets_by_label ON dropped_facets (label_stem, label_id, expires);

ALTER TABLE writes ADD COLUMN causes BYTEA NOT NULL DEFAULT '', ADD COLUMN size BIGINT NOT NULL DEFAULT 256;
CREATE INDEX writes_by_label ON writes (label_stem, label_id, expires);

ALTER TABLE stream_records ADD COLUMN causes BYTEA NOT NULL DEFAULT '';
ALTER TABLE workflow_branches ADD COLUMN causes BYTEA NOT NULL DEFAULT '';

ALTER TABLE loose_blobs
    ADD COLUMN label BYTEA NOT NULL DEFAULT '', ADD COLUMN size BIGINT NOT NULL DEFAULT 0, ADD COLUMN failure BYTEA;
CREATE INDEX loose_blobs_by_label ON loose_blobs (label, expires, size);

ALTER TABLE audit_events ADD COLUMN user_label BYTEA NOT NULL DEFAULT '', ADD COLUMN mark BYTEA;
CREATE UNIQUE INDEX audit_events_by_mark ON audit_events (mark, kind);
DROP INDEX audit_events_by_action;
CREATE INDEX audit_events_by_user ON audit_events (action, kind, user_label, number);
