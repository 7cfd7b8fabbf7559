CREATE TABLE jobs (
    id     BYTEA  PRIMARY KEY,
    queue  BYTEA  NOT NULL,
    label  BYTEA  NOT NULL,
    due    BIGINT NOT NULL,
    worker BYTEA  NOT NULL,
    claim  BYTEA  NOT NULL,
    woken  BIGINT NOT NULL,
    memo   BYTEA  NOT NULL
);
CREATE INDEX jobs_by_due ON jobs (queue, due);

CREATE TABLE stream_records (
    number     BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    lane       BYTEA  NOT NULL,
    user_label BYTEA  NOT NULL,
    size       BIGINT NOT NULL,
    record     BYTEA  NOT NULL
);
CREATE INDEX stream_records_by_lane ON stream_records (lane, number);

CREATE TABLE dead_letters (
    number      BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    application BYTEA  NOT NULL,
    stream      BYTEA  NOT NULL,
    consumer    BYTEA  NOT NULL,
    label       BYTEA  NOT NULL,
    user_label  BYTEA  NOT NULL,
    happened    BIGINT NOT NULL,
    reason      BYTEA  NOT NULL,
    record      BYTEA  NOT NULL
);
CREATE INDEX dead_letters_by_stream ON dead_letters (application, stream, number);

CREATE TABLE workflow_definitions (digest BYTEA PRIMARY KEY, definition BYTEA NOT NULL);

CREATE TABLE workflow_runs (id BYTEA PRIMARY KEY, run BYTEA NOT NULL);

CREATE TABLE workflow_branches (
    parent   BYTEA  NOT NULL,
    position BIGINT NOT NULL,
    run_id   BYTEA  NOT NULL,
    job      BYTEA  NOT NULL,
    status   BIGINT NOT NULL,
    label    BYTEA  NOT NULL,
    outcome  BYTEA  NOT NULL,
    PRIMARY KEY (parent, position)
);
CREATE INDEX workflow_branches_by_status ON workflow_branches (parent, status);
CREATE INDEX workflow_branches_by_run ON workflow_branches (run_id, status);

CREATE TABLE workflow_tokens (
    id      BYTEA  PRIMARY KEY,
    offer   BYTEA  NOT NULL,
    since   BIGINT NOT NULL,
    beat    BIGINT NOT NULL,
    task    BYTEA  NOT NULL,
    outcome BYTEA
);
CREATE INDEX workflow_tokens_by_offer ON workflow_tokens (offer, since);
