-- Brings earlier data into today's form. The import of an earlier export runs this too.

-- An object begins with its size.
UPDATE facets SET blob_bytes = ('x' || encode(substr(value, 1, 8), 'hex'))::bit(64)::bigint WHERE blob_id IS NOT NULL;
UPDATE dropped_facets SET blob_bytes = ('x' || encode(substr(value, 1, 8), 'hex'))::bit(64)::bigint WHERE blob_id IS NOT NULL;

-- A delete that hides nothing goes, but into the history if a rollback could bring back what it hid.
INSERT INTO dropped_facets (expires, happened, store_key, label_stem, label_id, position, kind, value)
SELECT kept.expires, kept.happened, facets.store_key, label_stem, label_id, position, -1, value
FROM facets JOIN (
    SELECT store_key, max(expires) AS expires, max(happened) AS happened FROM dropped_facets GROUP BY store_key
) AS kept ON kept.store_key = facets.store_key
WHERE kind = 0 AND NOT EXISTS (SELECT 1 FROM facets AS older
    WHERE older.store_key = facets.store_key AND older.kind > 0 AND older.position < facets.position);
DELETE FROM facets WHERE kind = 0 AND NOT EXISTS (SELECT 1 FROM facets AS older
    WHERE older.store_key = facets.store_key AND older.kind > 0 AND older.position < facets.position);
-- Which are left depends on hidden facets, so they count towards no quota.
UPDATE facets SET kind = -1 WHERE kind = 0;
