CREATE TABLE audit (
    number     BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    happened   BIGINT NOT NULL,
    kind       BYTEA  NOT NULL,
    action     BYTEA  NOT NULL,
    activation BYTEA  NOT NULL,
    from_label BYTEA  NOT NULL,
    to_label   BYTEA  NOT NULL
);

CREATE TABLE task_raises (call_id BYTEA NOT NULL, label BYTEA NOT NULL, expires BIGINT NOT NULL);
CREATE INDEX task_raises_by_call ON task_raises (call_id);
