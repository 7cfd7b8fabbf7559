ALTER TABLE audit RENAME TO audit_events;
-- For a refusal: where the data was to go.
ALTER TABLE audit_events ADD COLUMN channel TEXT NOT NULL DEFAULT '';
-- How often it happened in its activation.
ALTER TABLE audit_events ADD COLUMN times INTEGER NOT NULL DEFAULT 1;
CREATE INDEX audit_events_by_action ON audit_events (action, kind, number);

-- Who made each recent write. Times here are milliseconds since 1970.
CREATE TABLE writes (
    expires    INTEGER NOT NULL,
    happened   INTEGER NOT NULL,
    action     TEXT    NOT NULL,
    activation TEXT    NOT NULL,
    store_key  BLOB    NOT NULL,
    label_stem TEXT    NOT NULL,
    label_id   TEXT    NOT NULL,
    position   INTEGER NOT NULL
) STRICT;
CREATE INDEX writes_by_expiry ON writes (expires);

-- The facets that those writes have dropped.
CREATE TABLE dropped_facets (
    expires    INTEGER NOT NULL,
    happened   INTEGER NOT NULL,
    store_key  BLOB    NOT NULL,
    label_stem TEXT    NOT NULL,
    label_id   TEXT    NOT NULL,
    position   INTEGER NOT NULL,
    kind       INTEGER NOT NULL,
    blob_id    TEXT,
    value      BLOB    NOT NULL
) STRICT;
CREATE INDEX dropped_facets_by_expiry ON dropped_facets (expires);
CREATE INDEX dropped_facets_by_key ON dropped_facets (store_key, position);

CREATE TABLE disabled_actions (name TEXT PRIMARY KEY) STRICT;

-- The order of the labels, as JSON, under which each application or policy file last used this store.
CREATE TABLE label_orders (owner TEXT PRIMARY KEY, flows TEXT NOT NULL) STRICT;
