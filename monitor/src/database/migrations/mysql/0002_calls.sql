CREATE TABLE IF NOT EXISTS audit (
    number     BIGINT AUTO_INCREMENT PRIMARY KEY,
    happened   BIGINT NOT NULL,
    kind       BLOB   NOT NULL,
    action     BLOB   NOT NULL,
    activation BLOB   NOT NULL,
    from_label BLOB   NOT NULL,
    to_label   BLOB   NOT NULL
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS task_raises (
    call_id VARBINARY(32) NOT NULL,
    label   BLOB          NOT NULL,
    expires BIGINT        NOT NULL,
    INDEX task_raises_by_call (call_id)
) ENGINE = InnoDB;
