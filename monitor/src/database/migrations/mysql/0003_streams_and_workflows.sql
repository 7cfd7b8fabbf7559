CREATE TABLE IF NOT EXISTS jobs (
    id     VARBINARY(64)  PRIMARY KEY,
    queue  VARBINARY(100) NOT NULL,
    label  VARBINARY(400) NOT NULL,
    due    BIGINT         NOT NULL,
    worker VARBINARY(32)  NOT NULL,
    claim  VARBINARY(32)  NOT NULL,
    woken  BIGINT         NOT NULL,
    memo   MEDIUMBLOB     NOT NULL,
    INDEX jobs_by_due (queue, due)
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS stream_records (
    number     BIGINT AUTO_INCREMENT PRIMARY KEY,
    lane       VARBINARY(64)  NOT NULL,
    user_label VARBINARY(400) NOT NULL,
    size       BIGINT         NOT NULL,
    record     MEDIUMBLOB     NOT NULL,
    INDEX stream_records_by_lane (lane, number)
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS dead_letters (
    number      BIGINT AUTO_INCREMENT PRIMARY KEY,
    application VARBINARY(64)  NOT NULL,
    stream      VARBINARY(128) NOT NULL,
    consumer    VARBINARY(256) NOT NULL,
    label       VARBINARY(400) NOT NULL,
    user_label  VARBINARY(400) NOT NULL,
    happened    BIGINT         NOT NULL,
    reason      BLOB           NOT NULL,
    record      MEDIUMBLOB     NOT NULL,
    INDEX dead_letters_by_stream (application, stream, number)
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS workflow_definitions (
    digest     VARBINARY(64) PRIMARY KEY,
    definition MEDIUMBLOB    NOT NULL
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS workflow_runs (id VARBINARY(32) PRIMARY KEY, run MEDIUMBLOB NOT NULL) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS workflow_branches (
    parent   VARBINARY(64)  NOT NULL,
    position BIGINT         NOT NULL,
    run_id   VARBINARY(32)  NOT NULL,
    job      VARBINARY(64)  NOT NULL,
    status   BIGINT         NOT NULL,
    label    VARBINARY(400) NOT NULL,
    outcome  MEDIUMBLOB     NOT NULL,
    PRIMARY KEY (parent, position),
    INDEX workflow_branches_by_status (parent, status),
    INDEX workflow_branches_by_run (run_id, status)
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS workflow_tokens (
    id      VARBINARY(32) PRIMARY KEY,
    offer   VARBINARY(64) NOT NULL,
    since   BIGINT        NOT NULL,
    beat    BIGINT        NOT NULL,
    task    MEDIUMBLOB    NOT NULL,
    outcome MEDIUMBLOB,
    INDEX workflow_tokens_by_offer (offer, since)
) ENGINE = InnoDB;
