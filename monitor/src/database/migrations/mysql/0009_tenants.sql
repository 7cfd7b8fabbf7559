CREATE TABLE IF NOT EXISTS grants (
    holder  VARBINARY(400) NOT NULL,
    label   VARBINARY(400) NOT NULL,
    is_held BIGINT         NOT NULL,
    changed BIGINT         NOT NULL,
    giver   VARBINARY(400) NOT NULL,
    PRIMARY KEY (holder, label),
    INDEX grants_by_giver (giver)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS logins (
    account   VARBINARY(400) NOT NULL,
    label     VARBINARY(400) NOT NULL,
    email     VARBINARY(400),
    email_key VARBINARY(400),
    issued    BIGINT NOT NULL,
    expires   BIGINT NOT NULL,
    PRIMARY KEY (account, label),
    INDEX logins_by_email (email_key),
    INDEX logins_by_expiry (expires)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS addresses (
    account   VARBINARY(400) NOT NULL,
    email_key VARBINARY(400) NOT NULL,
    PRIMARY KEY (account, email_key),
    INDEX addresses_by_email (email_key)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS secrets (
    name   VARBINARY(255) NOT NULL,
    label  VARBINARY(400) NOT NULL,
    sealed MEDIUMBLOB     NOT NULL,
    PRIMARY KEY (name, label)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

-- An ALTER TABLE cannot be run again, so each is left out if its table has what it adds. MariaDB cannot
-- index an expression, so the parts of an id are virtual columns. 0x2F is a slash.
SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'facets' AND column_name = 'first_part'), 'DO 0',
    'ALTER TABLE facets
    ADD first_part VARBINARY(255) AS (nullif(substr(label_id, 1, instr(label_id, 0x2F)), '''')) VIRTUAL,
    ADD first_two_parts VARBINARY(255) AS (substr(label_id, 1,
        instr(label_id, 0x2F) + nullif(instr(substr(label_id, instr(label_id, 0x2F) + 1), 0x2F), 0))) VIRTUAL,
    ADD later_parts VARBINARY(255) AS (substr(label_id, nullif(instr(label_id, 0x2F), 0) + 1)) VIRTUAL');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.statistics
    WHERE table_schema = database() AND table_name = 'facets' AND index_name = 'facets_by_first_part'), 'DO 0',
    'ALTER TABLE facets
    ADD INDEX facets_by_first_part (label_stem, first_part, store_key, position DESC),
    ADD INDEX facets_by_first_two_parts (label_stem, first_two_parts, store_key, position DESC),
    ADD INDEX facets_by_later_parts (label_stem, later_parts, store_key, position DESC)');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'workflow_branches' AND column_name = 'is_joined'), 'DO 0',
    'ALTER TABLE workflow_branches
    ADD is_joined BIGINT NOT NULL DEFAULT 0');
PREPARE alteration FROM @change;
EXECUTE alteration;
DEALLOCATE PREPARE alteration;
