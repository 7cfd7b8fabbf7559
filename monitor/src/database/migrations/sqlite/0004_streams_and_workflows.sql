-- What workers share out among themselves. Times here are milliseconds since 1970.
CREATE TABLE jobs (
    id     TEXT    PRIMARY KEY,
    -- The application's name and the kind of job.
    queue  TEXT    NOT NULL,
    label  TEXT    NOT NULL,
    -- When it may next be claimed. While it is claimed, that is the end of the lease.
    due    INTEGER NOT NULL,
    -- Both are empty unless it is claimed.
    worker TEXT    NOT NULL,
    claim  TEXT    NOT NULL,
    -- 1 if something that it waits for has happened since it was claimed.
    woken  INTEGER NOT NULL,
    -- JSON: how far it has come.
    memo   BLOB    NOT NULL
) STRICT;
CREATE INDEX jobs_by_due ON jobs (queue, due);

-- Records that a consumer has yet to get. No action sees their numbers.
CREATE TABLE stream_records (
    number     INTEGER PRIMARY KEY AUTOINCREMENT,
    -- The job that delivers it.
    lane       TEXT    NOT NULL,
    user_label TEXT    NOT NULL,
    size       INTEGER NOT NULL,
    record     BLOB    NOT NULL
) STRICT;
CREATE INDEX stream_records_by_lane ON stream_records (lane, number);

CREATE TABLE dead_letters (
    number      INTEGER PRIMARY KEY AUTOINCREMENT,
    application TEXT    NOT NULL,
    stream      TEXT    NOT NULL,
    -- Empty for what was read from Kinesis and could not be opened.
    consumer    TEXT    NOT NULL,
    label       TEXT    NOT NULL,
    user_label  TEXT    NOT NULL,
    happened    INTEGER NOT NULL,
    reason      TEXT    NOT NULL,
    record      BLOB    NOT NULL
) STRICT;
CREATE INDEX dead_letters_by_stream ON dead_letters (application, stream, number);

-- A run keeps the definition that it began with.
CREATE TABLE workflow_definitions (digest TEXT PRIMARY KEY, definition TEXT NOT NULL) STRICT;

-- Runs that have not ended. Whoever changes a run locks its row first.
CREATE TABLE workflow_runs (id TEXT PRIMARY KEY, run BLOB NOT NULL) STRICT;

-- The branches and items of the Parallel and Map states that are under way.
CREATE TABLE workflow_branches (
    -- The job that waits for it.
    parent   TEXT    NOT NULL,
    position INTEGER NOT NULL,
    run_id   TEXT    NOT NULL,
    job      TEXT    NOT NULL,
    status   INTEGER NOT NULL,
    -- These two are empty until it has ended.
    label    TEXT    NOT NULL,
    outcome  BLOB    NOT NULL,
    PRIMARY KEY (parent, position)
) STRICT;
CREATE INDEX workflow_branches_by_status ON workflow_branches (parent, status);
CREATE INDEX workflow_branches_by_run ON workflow_branches (run_id, status);

-- Tasks that wait for their token to come back.
CREATE TABLE workflow_tokens (
    id      TEXT    PRIMARY KEY,
    -- A hash of the application, the activity and the label. Empty once somebody has the task.
    offer   TEXT    NOT NULL,
    -- When it was offered, and then when it was taken.
    since   INTEGER NOT NULL,
    beat    INTEGER NOT NULL,
    -- What GetActivityTask gives.
    task    BLOB    NOT NULL,
    outcome BLOB
) STRICT;
CREATE INDEX workflow_tokens_by_offer ON workflow_tokens (offer, since);
