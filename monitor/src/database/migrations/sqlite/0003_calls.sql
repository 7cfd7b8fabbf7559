-- What the operator is to know of. No action can read it, and it holds none of their data.
CREATE TABLE audit (
    number     INTEGER PRIMARY KEY,
    -- Milliseconds since 1970.
    happened   INTEGER NOT NULL,
    kind       TEXT    NOT NULL,
    action     TEXT    NOT NULL,
    activation TEXT    NOT NULL,
    from_label TEXT    NOT NULL,
    to_label   TEXT    NOT NULL
) STRICT;

-- The labels that workflows' tasks have raised to.
CREATE TABLE task_raises (
    call_id TEXT    NOT NULL,
    label   TEXT    NOT NULL,
    -- Seconds since 1970.
    expires INTEGER NOT NULL
) STRICT;
CREATE INDEX task_raises_by_call ON task_raises (call_id);
