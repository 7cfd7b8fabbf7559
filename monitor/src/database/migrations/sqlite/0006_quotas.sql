-- What each label holds, in bytes. A label's figures are the sums of its rows. Each process adds to one
-- slot, so that one label's writers seldom wait for each other.
CREATE TABLE label_usage (
    label         TEXT    NOT NULL,
    slot          INTEGER NOT NULL,
    -- What counts towards its quota.
    data_bytes    INTEGER NOT NULL,
    history_bytes INTEGER NOT NULL,
    -- Its facets of kind -1: deletes that hide only what the label itself cannot see.
    spare_bytes   INTEGER NOT NULL,
    PRIMARY KEY (label, slot)
) STRICT, WITHOUT ROWID;

-- What a label has written to a blob that is not yet an object. It counts until it expires, in seconds.
CREATE TABLE blob_charges (
    blob_id TEXT    NOT NULL,
    label   TEXT    NOT NULL,
    size    INTEGER NOT NULL,
    expires INTEGER NOT NULL,
    PRIMARY KEY (blob_id, label)
) STRICT;
CREATE INDEX blob_charges_by_label ON blob_charges (label, expires);

-- The newest write that each label's history has lost for want of room.
CREATE TABLE history_gaps (label TEXT PRIMARY KEY, happened INTEGER NOT NULL, expires INTEGER NOT NULL) STRICT;

ALTER TABLE facets ADD COLUMN blob_bytes INTEGER NOT NULL DEFAULT 0;
-- A key's values, at any label.
CREATE INDEX facets_by_key ON facets (store_key, position) WHERE kind > 0;

ALTER TABLE dropped_facets ADD COLUMN blob_bytes INTEGER NOT NULL DEFAULT 0;
CREATE INDEX dropped_facets_by_label ON dropped_facets (label_stem, label_id, expires);

-- The activations that led to it.
ALTER TABLE writes ADD COLUMN causes TEXT NOT NULL DEFAULT '';
ALTER TABLE writes ADD COLUMN size INTEGER NOT NULL DEFAULT 256;
CREATE INDEX writes_by_label ON writes (label_stem, label_id, expires);

ALTER TABLE stream_records ADD COLUMN causes TEXT NOT NULL DEFAULT '';
ALTER TABLE workflow_branches ADD COLUMN causes TEXT NOT NULL DEFAULT '';

-- The label is empty until the blob is given up.
ALTER TABLE loose_blobs ADD COLUMN label TEXT NOT NULL DEFAULT '';
ALTER TABLE loose_blobs ADD COLUMN size INTEGER NOT NULL DEFAULT 0;
-- Why it could not be deleted.
ALTER TABLE loose_blobs ADD COLUMN failure TEXT;
CREATE INDEX loose_blobs_by_label ON loose_blobs (label, expires, size);

-- The login that started the request.
ALTER TABLE audit_events ADD COLUMN user_label TEXT NOT NULL DEFAULT '';
-- For an event about writes: a random name of its activation, by which its repeats find it.
ALTER TABLE audit_events ADD COLUMN mark TEXT;
CREATE UNIQUE INDEX audit_events_by_mark ON audit_events (mark, kind);
DROP INDEX audit_events_by_action;
CREATE INDEX audit_events_by_user ON audit_events (action, kind, user_label, number);
