//! The SQL that selects facets by label: one index look-up for each of a permit's scopes, however
//! many other facets a key has.

use trapeze_policy::{Scope, WritePermit};

use super::selection::{Selection, operand};
use super::{Author, Facet, Range};
use crate::database::{Dialect, Statement};
use crate::sql;

/// SQLite allows 500 parts in one compound statement.
const WIDEST_UNION: usize = 100;
/// The rows of MySQL's `write_order`.
const STRIPES: i64 = 256;

/// `(position, kind, value)` of the newest facet of `key`, and perhaps of one older.
pub fn newest<'a>(dialect: Dialect, scopes: &'a [Scope], key: &'a [u8]) -> Statement<'a> {
    let each = Selection::covering(scopes).into_iter().map(|labels| {
        let select = sql!("SELECT position, kind, value ").then(labels.source_of(dialect, key));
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

/// `(key, kind, start of value)` of the first `rows` facets in `range`, each key's newest first.
pub fn in_order<'a>(
    dialect: Dialect,
    scopes: &'a [Scope],
    range: &'a Range,
    peek: i64,
    rows: i64,
) -> Statement<'a> {
    let order = || sql!(" ORDER BY store_key, position DESC LIMIT ?", rows);
    let each = Selection::covering(scopes).into_iter().map(|labels| {
        let start = match dialect {
            Dialect::Postgres => sql!("substr(value, 1, CAST(? AS INTEGER))", peek),
            _ => sql!("substr(value, 1, ?)", peek),
        };
        let select = sql!("SELECT store_key, position, kind, ")
            .then(start)
            .then(sql!(" AS peeked "));
        let select = select.then(labels.source(dialect));
        let select = select
            .then(sql!(" AND store_key >= "))
            .then(operand(dialect, &range.from));
        let select = select
            .then(sql!(" AND store_key < "))
            .then(operand(dialect, &range.until));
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

/// Makes other writers of `key` wait until the transaction ends. SQLite has one writer anyway.
pub fn lock(dialect: Dialect, key: &[u8]) -> Option<Statement<'static>> {
    match dialect {
        Dialect::Sqlite => None,
        Dialect::Postgres => Some(sql!("SELECT pg_advisory_xact_lock(?)", hash(key))),
        Dialect::MySql => Some(sql!(
            "UPDATE write_order SET position = LAST_INSERT_ID(position + 1) WHERE stripe = ?",
            hash(key).rem_euclid(STRIPES),
        )),
    }
}

/// `FROM … WHERE …` for the facets of `key` in `scope`.
pub fn from_facets_of<'a>(dialect: Dialect, scope: &'a Scope, key: &'a [u8]) -> Statement<'a> {
    Selection::Scope(scope).source_of(dialect, key)
}

pub fn drop_facets<'a>(dialect: Dialect, scope: &'a Scope, key: &'a [u8]) -> Statement<'a> {
    // Only this form of MySQL's DELETE can name an index.
    let delete = if dialect == Dialect::MySql {
        "DELETE facets "
    } else {
        "DELETE "
    };
    sql!(delete).then(from_facets_of(dialect, scope, key))
}

/// For a transaction that holds the [`lock`].
pub fn append<'a>(
    dialect: Dialect,
    permit: &'a WritePermit,
    key: &'a [u8],
    facet: Facet<'a>,
) -> Statement<'a> {
    let position = match dialect {
        Dialect::Sqlite => "NULL",
        Dialect::Postgres => "nextval('write_order')",
        Dialect::MySql => "LAST_INSERT_ID()",
    };
    let (stem, id) = (permit.label().stem(), permit.label().id());
    sql!(
        "INSERT INTO facets (store_key, label_stem, label_id, kind, value, blob_id, position) SELECT ?, ?, ?, ?, ?, ?, ",
        key, stem, id, facet.kind, facet.bytes, facet.blob_id,
    )
    .then(sql!(position))
}

/// A whole write in one round trip, for a key that never has a blob.
///
/// Its snapshot is older than its lock, so it may fail to drop a facet that it waited for. Nobody can
/// read that facet, and the key's next write drops it. If that facet is at its own label, and so would be
/// lost to the history, it changes no row.
pub fn write_at_once_in_postgres<'a>(
    permit: &'a WritePermit,
    key: &'a [u8],
    facet: Facet<'a>,
    author: Option<Author<'a>>,
) -> Statement<'a> {
    let (own, higher): (Vec<_>, Vec<_>) =
        (permit.superseded().iter()).partition(|scope| scope.contains(permit.label()));
    let any_of = |scopes: Vec<&'a Scope>| {
        let each = Selection::covering(scopes).into_iter().map(|labels| {
            let of_the_key = sql!(" AND store_key = ?) OR ", key);
            sql!("(").then(labels.condition()).then(of_the_key)
        });
        sql!("(")
            .then(Statement::join(each, ""))
            .then(sql!("FALSE)"))
    };
    let lock = sql!(
        "WITH locked AS (SELECT pg_advisory_xact_lock(?))",
        hash(key)
    );
    // This runs after the INSERT, and so with the lock.
    let drop = sql!(", dropped AS (DELETE FROM facets WHERE ").then(any_of(higher));
    let write = append(Dialect::Postgres, permit, key, facet).then(sql!(
        " FROM locked ON CONFLICT ON CONSTRAINT facets_by_label DO UPDATE \
         SET position = excluded.position, kind = excluded.kind, value = excluded.value"
    ));
    let Some(author) = author else {
        return lock.then(drop).then(sql!(") ")).then(write);
    };
    let parts = [
        lock,
        sql!(", replaced AS (SELECT * FROM facets WHERE "),
        any_of(own),
        sql!("), written AS ("),
        write,
        sql!(
            " WHERE facets.position = (SELECT position FROM replaced) RETURNING store_key, label_stem, label_id, position)"
        ),
        drop,
        sql!(" AND EXISTS (SELECT FROM written) RETURNING *), kept AS ("),
        author.keep(),
        sql!(
            "FROM (SELECT * FROM replaced WHERE EXISTS (SELECT FROM written) UNION ALL SELECT * FROM dropped) AS gone) "
        ),
        author.sign(),
        sql!("FROM written"),
    ];
    Statement::join(parts, "")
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

/// Every release must agree on it, because they may share a database.
fn hash(key: &[u8]) -> i64 {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, key);
    digest
        .as_ref()
        .first_chunk()
        .map_or(0, |start| i64::from_be_bytes(*start))
}
