CREATE TABLE call_claims (call_id BYTEA PRIMARY KEY, state BIGINT NOT NULL, ends BIGINT NOT NULL);
CREATE INDEX call_claims_by_end ON call_claims (state, ends);
