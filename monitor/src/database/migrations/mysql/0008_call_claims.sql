CREATE TABLE IF NOT EXISTS call_claims (
    call_id VARBINARY(32) PRIMARY KEY,
    state   BIGINT NOT NULL,
    ends    BIGINT NOT NULL,
    INDEX call_claims_by_end (state, ends)
) ENGINE = InnoDB;
