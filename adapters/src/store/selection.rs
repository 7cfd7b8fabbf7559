//! The SQL that selects facets by label.
//!
//! A permit's scopes are passed as two JSON arrays, so that one statement serves any policy.
//! `CROSS JOIN` and `INDEXED BY` fix the plan: one index look-up for each scope, however many other
//! facets the key has.

use serde_json::json;
use sqlx::Sqlite;
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use trapeze_policy::Scope;

// ?1: [stem, id] of single labels. ?2: stems of whole families. ?3: the key.
// Compared bare, the key would have SQLite plan the statement again each time it is run.

pub const NEWEST_FACET: &str = "
    SELECT kind, value FROM facets WHERE position = (
        SELECT max(position) FROM (
            SELECT position
            FROM json_each(?1) AS label CROSS JOIN facets INDEXED BY facets_by_label
            ON label_stem = label.value ->> 0 AND label_id = label.value ->> 1 AND facets.key = (SELECT ?3)
            UNION ALL
            SELECT (
                SELECT max(position) FROM facets INDEXED BY facets_by_key
                WHERE facets.key = (SELECT ?3) AND label_stem = family.value
            ) FROM json_each(?2) AS family
        )
    )";

pub const DROP_FACETS: &str = "
    DELETE FROM facets WHERE position IN (
        SELECT position
        FROM json_each(?1) AS label CROSS JOIN facets INDEXED BY facets_by_label
        ON label_stem = label.value ->> 0 AND label_id = label.value ->> 1 AND facets.key = (SELECT ?3)
        UNION ALL
        SELECT position
        FROM json_each(?2) AS family CROSS JOIN facets INDEXED BY facets_by_key
        ON facets.key = (SELECT ?3) AND label_stem = family.value
    )";

pub const PRESENT_KEYS: &str = "
    SELECT newest.key FROM (
        SELECT key, max(position) AS position FROM (
            SELECT facets.key, position
            FROM json_each(?1) AS label CROSS JOIN facets INDEXED BY facets_by_label
            ON label_stem = label.value ->> 0 AND label_id = label.value ->> 1
            UNION ALL
            SELECT facets.key, position
            FROM json_each(?2) AS family CROSS JOIN facets INDEXED BY facets_by_label
            ON label_stem = family.value
        ) GROUP BY key
    ) AS newest CROSS JOIN facets USING (position)
    WHERE kind <> 0
    ORDER BY newest.key";

pub struct Selection {
    labels: String,
    families: String,
}

impl Selection {
    pub fn new(scopes: &[Scope]) -> Self {
        let (mut labels, mut families) = (Vec::new(), Vec::new());
        for scope in scopes {
            match scope {
                Scope::One(label) => labels.push([label.stem(), label.id()]),
                Scope::Family(stem) => families.push(stem),
            }
        }
        Self {
            labels: json!(labels).to_string(),
            families: json!(families).to_string(),
        }
    }

    pub fn bind(&self, sql: &'static str) -> Query<'_, Sqlite, SqliteArguments> {
        sqlx::query(sql).bind(&self.labels).bind(&self.families)
    }
}
