//! The SQL that selects facets by label: one index look-up for each of a permit's scopes, however
//! many other facets a key has.

use trapeze_policy::{Scope, StoredLabel, WritePermit};

use super::selection::Selection;
use super::{Facet, Range, usage};
use crate::database::{ConnectionLease, DatabaseError, Dialect, Row, Statement, operand};
use crate::sql;

/// One `UNION` has at most this many parts. SQLite allows 500 parts in one compound statement.
const WIDEST_UNION: usize = 100;
/// MySQL's `write_order` has this many rows, among which the keys' locks are spread.
const STRIPES: i64 = 256;

/// Selects `position`, `kind` and `column` of the newest facet of `key`, and perhaps of one older.
pub fn newest<'a>(
    dialect: Dialect,
    scopes: &'a [Scope],
    key: &'a [u8],
    column: &'static str,
) -> Statement<'a> {
    let each = Selection::covering(scopes).into_iter().map(|labels| {
        let select = sql!("SELECT position, kind, ")
            .then(sql!(column))
            .then(sql!(" "))
            .then(labels.source_of(dialect, key));
        match labels.is_one_label() {
            true => select,
            false => subquery(select.then(sql!(" ORDER BY position DESC LIMIT 1"))),
        }
    });
    let all = union(each.collect());
    // For most users that is their own and the public one, and sorting would cost more than both.
    if scopes.len() <= 2 {
        return all;
    }
    subquery(all).then(sql!(" ORDER BY position DESC LIMIT 1"))
}

/// Selects `(key, kind, start of value)` of the first `rows` facets in `range`, each key's newest first.
pub fn in_order<'a>(
    dialect: Dialect,
    scopes: &'a [Scope],
    range: &'a Range,
    peek: i64,
    rows: i64,
) -> Statement<'a> {
    let order = || sql!(" ORDER BY store_key, position DESC LIMIT ?", rows);
    let each = Selection::covering(scopes).into_iter().map(|labels| {
        // MySQL cannot seek in an index from a value that the same query has found.
        if labels.is_part_of_a_family() && dialect != Dialect::MySql {
            return subquery(newest_of_each_key(dialect, &labels, range, peek, rows));
        }
        let select = sql!("SELECT ").then(listed_columns(dialect, peek));
        let select = select.then(sql!(" ")).then(labels.source(dialect));
        let select = select
            .then(sql!(" AND store_key >= "))
            .then(operand(dialect, &range.from[..]));
        let select = select
            .then(sql!(" AND store_key < "))
            .then(operand(dialect, &range.until[..]));
        subquery(select.then(match labels.is_one_label() {
            true => sql!(" ORDER BY store_key LIMIT ?", rows),
            false => order(),
        }))
    });
    let all = union(each.collect());
    sql!("SELECT store_key, kind, peeked FROM (")
        .then(all)
        .then(sql!(") AS visible"))
        .then(order())
}

/// Selects the columns of [`in_order`] for only the newest facet of each of the first `rows` keys. It skips
/// from key to key in the index, so a key that every member of a tenant has costs no more than any other.
fn newest_of_each_key<'a>(
    dialect: Dialect,
    labels: &Selection<'a>,
    range: &'a Range,
    peek: i64,
    rows: i64,
) -> Statement<'a> {
    // In the index, the first facet after a key is the newest facet of the next key.
    let first = |condition| {
        let (before, after) = match dialect {
            Dialect::Sqlite => ("facets WHERE position = (SELECT position ", ") AND "),
            _ => ("LATERAL (SELECT * ", ") AS facet WHERE "),
        };
        let parts = [
            sql!(before),
            labels.source(dialect),
            condition,
            sql!(" AND store_key < "),
            operand(dialect, &range.until[..]),
            sql!(" ORDER BY store_key, position DESC LIMIT 1"),
            sql!(after),
        ];
        Statement::join(parts, "")
    };
    let parts = [
        sql!("WITH RECURSIVE walk (found, place, its_kind, peeked, number) AS (SELECT "),
        listed_columns(dialect, peek),
        sql!(", 1 FROM "),
        first(sql!(" AND store_key >= ").then(operand(dialect, &range.from[..]))),
        sql!("true UNION ALL SELECT "),
        listed_columns(dialect, peek),
        sql!(", number + 1 FROM walk, "),
        first(sql!(" AND store_key > found")),
        sql!("number < ?) ", rows),
        sql!("SELECT found AS store_key, place AS position, its_kind AS kind, peeked FROM walk"),
    ];
    Statement::join(parts, "")
}

fn listed_columns(dialect: Dialect, peek: i64) -> Statement<'static> {
    sql!("store_key, position, kind, ").then(match dialect {
        Dialect::Postgres => sql!("substr(value, 1, CAST(? AS INTEGER)) AS peeked", peek),
        _ => sql!("substr(value, 1, ?) AS peeked", peek),
    })
}

/// Makes other writers of `key` wait until the transaction ends. SQLite has one writer anyway.
pub async fn lock(lease: &mut ConnectionLease<'_>, key: &[u8]) -> Result<(), DatabaseError> {
    let lock = match lease.dialect() {
        Dialect::Sqlite => return Ok(()),
        Dialect::Postgres => sql!("SELECT pg_advisory_xact_lock(?)", hash(key)),
        Dialect::MySql => sql!(
            "UPDATE write_order SET position = position + 1 WHERE stripe = ?",
            stripe(key),
        ),
    };
    lease.execute(lock).await.map(drop)
}

/// Selects the label, as `who`, of the newest facet of `key`, at any label, that has a value and meets
/// `condition`.
pub fn newest_value<'a>(
    dialect: Dialect,
    key: &'a [u8],
    condition: Statement<'a>,
) -> Statement<'a> {
    let select = sql!("SELECT ")
        .then(sql!(usage::label_of(dialect)))
        .then(sql!(" AS who "));
    let select = select.then(values_of(dialect, key)).then(condition);
    select.then(sql!(" ORDER BY position DESC LIMIT 1"))
}

/// Builds the `FROM … WHERE …` for the facets of `key` that have a value, at any label.
pub fn values_of(dialect: Dialect, key: &[u8]) -> Statement<'_> {
    let table = match dialect {
        Dialect::Postgres => "FROM facets",
        Dialect::Sqlite => "FROM facets INDEXED BY facets_by_key",
        Dialect::MySql => "FROM facets FORCE INDEX (facets_by_key)",
    };
    (sql!(table).then(sql!(" WHERE kind > 0 AND store_key = "))).then(operand(dialect, key))
}

/// Builds the statement that deletes facets. `facets` is their `FROM … WHERE …`.
pub fn delete(dialect: Dialect, facets: Statement<'_>) -> Statement<'_> {
    // Only this form of MySQL's DELETE can name an index.
    let delete = if dialect == Dialect::MySql {
        "DELETE facets "
    } else {
        "DELETE "
    };
    sql!(delete).then(facets)
}

/// Builds the statement that adds a facet, for a transaction that holds the [`lock`].
pub fn append<'a>(
    dialect: Dialect,
    permit: &'a WritePermit,
    key: &'a [u8],
    facet: Facet<'a>,
) -> Statement<'a> {
    let position = match dialect {
        Dialect::Sqlite => sql!("NULL"),
        Dialect::Postgres => sql!("nextval('write_order')"),
        Dialect::MySql => sql!("position FROM write_order WHERE stripe = ?", stripe(key)),
    };
    let (stem, id) = (permit.label().stem(), permit.label().id());
    sql!(
        "INSERT INTO facets (store_key, label_stem, label_id, kind, value, blob_id, blob_bytes, position) \
         SELECT ?, ?, ?, ?, ?, ?, ?, ",
        key, stem, id, facet.kind, facet.bytes, facet.blob_id, facet.blob_bytes,
    )
    .then(position)
}

pub fn subquery(select: Statement<'_>) -> Statement<'_> {
    sql!("SELECT * FROM (").then(select).then(sql!(") AS part"))
}

pub fn union(mut parts: Vec<Statement<'_>>) -> Statement<'_> {
    while parts.len() > WIDEST_UNION {
        let group = Statement::join(parts.drain(..WIDEST_UNION), " UNION ALL ");
        parts.push(subquery(group));
    }
    Statement::join(parts, " UNION ALL ")
}

fn stripe(key: &[u8]) -> i64 {
    hash(key).rem_euclid(STRIPES)
}

/// Hashes a key for its lock. Every release must agree on the hash, because they may share a database.
pub fn hash(key: &[u8]) -> i64 {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, key);
    digest
        .as_ref()
        .first_chunk()
        .map_or(0, |start| i64::from_be_bytes(*start))
}

/// Reads the label of a row that begins with `label_stem` and `label_id`.
pub(super) fn label_in(row: &Row) -> Result<StoredLabel, DatabaseError> {
    Ok((row.text(0)? + &row.text(1)?).into())
}
