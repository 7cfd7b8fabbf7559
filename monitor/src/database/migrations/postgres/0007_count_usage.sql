-- Counts what each label holds. An import runs this too.
DELETE FROM label_usage;
INSERT INTO label_usage (label, slot, data_bytes, history_bytes, spare_bytes)
SELECT who, 0, sum(d), sum(h), sum(s) FROM (
    SELECT label_stem || label_id AS who,
        CASE WHEN kind < 0 THEN 0 ELSE 256 + length(store_key) + length(value) + blob_bytes END AS d,
        0 AS h,
        CASE WHEN kind < 0 THEN 256 + length(store_key) ELSE 0 END AS s
    FROM facets
    UNION ALL SELECT label_stem || label_id, 0, 256 + length(store_key) + length(value), 0 FROM dropped_facets
    UNION ALL SELECT label_stem || label_id, 0, size, 0 FROM writes
    UNION ALL SELECT label, 256 + size, 0, 0 FROM stream_records JOIN jobs ON jobs.id = lane
    UNION ALL SELECT label, 256 + length(record) + length(reason), 0, 0 FROM dead_letters WHERE consumer <> ''
) AS held GROUP BY who;
