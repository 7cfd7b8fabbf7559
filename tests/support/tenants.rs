//! A store with 10,000 organisations, for tests and benchmarks of what one of them costs.

use trapeze_monitor::database::{Database, Dialect};
use trapeze_monitor::sql;

/// Gives each of 10,000 organisations one member, and `acme` that many. The member numbered `i` has a draft
/// of its own, and one of the ten keys `shared/N`. `acme` has a thousand drafts at least.
pub async fn fill_organisations(database: &Database, members: i64) {
    let rows = [
        ("'shared/0'", "'org' || i || '/user0'", 10_000),
        (
            "'drafts/' || i",
            "'acme/user' || (i % n)",
            members.max(1000),
        ),
        ("'shared/' || (i % 10)", "'acme/user' || i", members),
    ];
    for (round, (key, id, count)) in (0..).zip(rows) {
        let (before, between, after) = match database.dialect() {
            Dialect::Sqlite => ("CAST(", " AS BLOB), (", ")"),
            Dialect::Postgres => ("convert_to(", ", 'UTF8'), convert_to(", ", 'UTF8')"),
            Dialect::MySql => ("(", "), (", ")"),
        };
        let mut lease = database.lease().await.unwrap();
        if database.dialect() == Dialect::MySql {
            let mode = "SET sql_mode = concat(@@sql_mode, ',PIPES_AS_CONCAT')";
            lease.execute(sql!(mode)).await.unwrap();
        }
        let insert = sql!(
            "INSERT INTO facets (label_stem, kind, value, position, store_key, label_id)
            WITH RECURSIVE d (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM d WHERE i < 319),
            numbers (i, n) AS (SELECT 320 * a.i + b.i, ? FROM d a, d b WHERE 320 * a.i + b.i < ?)
            SELECT 'member:', 2, ?, -1 - i - ?, ",
            members,
            count,
            &b"value"[..],
            round * 1_000_000_i64
        );
        let parts = [before, key, between, id, after, " FROM numbers"];
        let insert = parts
            .into_iter()
            .fold(insert, |all, part| all.then(sql!(part)));
        lease.execute(insert).await.unwrap();
    }
    let analyse = match database.dialect() {
        Dialect::Sqlite => return,
        Dialect::Postgres => "ANALYZE facets",
        Dialect::MySql => "ANALYZE TABLE facets",
    };
    database.execute(sql!(analyse)).await.unwrap();
}
