CREATE TABLE IF NOT EXISTS label_usage (
    label         VARBINARY(400) NOT NULL,
    slot          BIGINT NOT NULL,
    data_bytes    BIGINT NOT NULL,
    history_bytes BIGINT NOT NULL,
    spare_bytes   BIGINT NOT NULL,
    PRIMARY KEY (label, slot)
) ENGINE = InnoDB;

CREATE TABLE IF NOT EXISTS blob_charges (
    blob_id VARBINARY(1100) NOT NULL,
    label   VARBINARY(400)  NOT NULL,
    size    BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (blob_id, label),
    INDEX blob_charges_by_label (label, expires)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;

CREATE TABLE IF NOT EXISTS history_gaps (
    label    VARBINARY(400) PRIMARY KEY,
    happened BIGINT NOT NULL,
    expires  BIGINT NOT NULL
) ENGINE = InnoDB;

-- An ALTER TABLE cannot be run again, so each is left out if its table has the new column.
SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'facets' AND column_name = 'blob_bytes'), 'DO 0',
    'ALTER TABLE facets
    ADD blob_bytes BIGINT NOT NULL DEFAULT 0,
    ADD INDEX facets_by_key (store_key, position)');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'dropped_facets' AND column_name = 'blob_bytes'), 'DO 0',
    'ALTER TABLE dropped_facets
    ADD blob_bytes BIGINT NOT NULL DEFAULT 0,
    ADD INDEX dropped_facets_by_label (label_stem, label_id, expires)');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'writes' AND column_name = 'causes'), 'DO 0',
    'ALTER TABLE writes
    ADD causes VARBINARY(16384) NOT NULL DEFAULT '''',
    ADD size BIGINT NOT NULL DEFAULT 256,
    ADD INDEX writes_by_label (label_stem, label_id, expires)');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'stream_records' AND column_name = 'causes'), 'DO 0',
    'ALTER TABLE stream_records
    ADD causes VARBINARY(16384) NOT NULL DEFAULT ''''');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'workflow_branches' AND column_name = 'causes'), 'DO 0',
    'ALTER TABLE workflow_branches
    ADD causes VARBINARY(16384) NOT NULL DEFAULT ''''');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'loose_blobs' AND column_name = 'label'), 'DO 0',
    'ALTER TABLE loose_blobs
    ADD label VARBINARY(400) NOT NULL DEFAULT '''',
    ADD size BIGINT NOT NULL DEFAULT 0,
    ADD failure BLOB,
    ADD INDEX loose_blobs_by_label (label, expires, size)');
PREPARE alteration FROM @change;
EXECUTE alteration;

SET @change = IF(EXISTS (SELECT 1 FROM information_schema.columns
    WHERE table_schema = database() AND table_name = 'audit_events' AND column_name = 'mark'), 'DO 0',
    'ALTER TABLE audit_events
    ADD user_label VARBINARY(400) NOT NULL DEFAULT '''',
    ADD mark VARBINARY(64),
    ADD INDEX audit_events_by_mark (mark, kind),
    DROP INDEX audit_events_by_action,
    ADD INDEX audit_events_by_user (action, kind, user_label, number)');
PREPARE alteration FROM @change;
EXECUTE alteration;
DEALLOCATE PREPARE alteration;
