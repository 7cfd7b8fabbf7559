-- Calls that somebody waits for, once their callee has taken them or their caller has withdrawn them.
CREATE TABLE call_claims (
    call_id TEXT    PRIMARY KEY,
    state   INTEGER NOT NULL,
    -- Milliseconds since 1970: the callee's deadline, or the time of the withdrawal.
    ends    INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX call_claims_by_end ON call_claims (state, ends);
