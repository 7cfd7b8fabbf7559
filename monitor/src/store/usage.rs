//! How many bytes each label holds.
//!
//! A label's data changes only by writes at or below it, so a refusal tells it nothing hidden. The history
//! and the deletes that hide only hidden facets are counted apart for that reason.
//!
//! A transaction locks rows of this table last, and in the order of their labels, so none deadlocks here.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use trapeze_policy::{Label, StoredLabel, format_size};

use super::Store;
use crate::database::{ConnectionLease, DatabaseError, Dialect, Statement};
use crate::sql;
use trapeze_common::clock::now_in_seconds;

/// A row counts for this many bytes besides its content. The migrations and the SQL here have the number too.
pub(crate) const ROW_BYTES: i64 = 256;
/// This SQL gives the bytes that a facet counts towards its label's quota.
pub(super) const DATA: &str =
    "CASE WHEN kind < 0 THEN 0 ELSE 256 + length(store_key) + length(value) + blob_bytes END";
pub(super) const SPARE: &str = "CASE WHEN kind < 0 THEN 256 + length(store_key) ELSE 0 END";
/// This SQL gives the bytes that a dropped facet takes in the history. Its blob is counted as a loose one.
pub(super) const KEPT: &str = "256 + length(store_key) + length(value)";
const INSERT: &str =
    "INSERT INTO label_usage (label, slot, data_bytes, history_bytes, spare_bytes) ";
const LABELS_AT_ONCE: usize = 500;

static SLOT: LazyLock<i64> = LazyLock::new(|| i64::from(getrandom::u32().unwrap_or(0) % 16));

#[derive(Debug, thiserror::Error)]
#[error("this would take {label} past its quota of {}; delete some of its data", format_size(*quota))]
pub struct OverQuota {
    label: Label,
    quota: i64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    pub data: i64,
    pub history: i64,
    pub spare: i64,
}

/// A `Tally` counts what one transaction adds to each label's usage.
#[derive(Debug, Default)]
pub(crate) struct Tally(BTreeMap<StoredLabel, Usage>);

impl OverQuota {
    /// Fails if `growth` would take a label past its quota. What does not grow is never refused.
    pub(crate) fn check(
        label: &Label,
        quota: Option<i64>,
        used: i64,
        growth: i64,
    ) -> Result<(), Self> {
        match quota {
            Some(quota) if growth > 0 && used + growth > quota => Err(Self {
                label: label.clone(),
                quota,
            }),
            _ => Ok(()),
        }
    }
}

impl Tally {
    pub fn of(&mut self, label: &StoredLabel) -> &mut Usage {
        self.0.entry(label.clone()).or_default()
    }

    pub async fn save(self, lease: &mut ConnectionLease<'_>) -> Result<(), DatabaseError> {
        for some in Vec::from_iter(&self.0).chunks(LABELS_AT_ONCE) {
            let rows = some.iter().map(|&(label, it)| {
                sql!(
                    "(?, ?, ?, ?, ?)",
                    label,
                    *SLOT,
                    it.data,
                    it.history,
                    it.spare
                )
            });
            let insert = sql!(INSERT).then(sql!("VALUES "));
            let insert = insert.then(Statement::join(rows, ", "));
            lease.execute(insert.then(or_add(lease.dialect()))).await?;
        }
        Ok(())
    }
}

fn or_add(dialect: Dialect) -> Statement<'static> {
    sql!(match dialect {
        Dialect::MySql => {
            " ON DUPLICATE KEY UPDATE data_bytes = data_bytes + VALUES(data_bytes), \
             history_bytes = history_bytes + VALUES(history_bytes), spare_bytes = spare_bytes + VALUES(spare_bytes)"
        }
        _ => {
            " ON CONFLICT (label, slot) DO UPDATE SET data_bytes = label_usage.data_bytes + excluded.data_bytes, \
             history_bytes = label_usage.history_bytes + excluded.history_bytes, \
             spare_bytes = label_usage.spare_bytes + excluded.spare_bytes"
        }
    })
}

/// Builds the statement that adds `own` to the writer's usage, and takes `dropped` from their labels'. Those
/// are rows of [`dropping`].
pub(super) fn add_write<'a>(
    dialect: Dialect,
    own: Statement<'a>,
    dropped: Statement<'a>,
) -> Statement<'a> {
    let parts = [
        sql!(INSERT),
        sql!("SELECT who, ?, sum(d), sum(h), sum(s) FROM (", *SLOT),
        dropped,
        sql!(" UNION ALL "),
        own,
        sql!(") AS changes GROUP BY who ORDER BY who"),
        or_add(dialect),
    ];
    Statement::join(parts, "")
}

/// Selects the change in usage for each facet that is dropped. The caller adds their `FROM`.
pub(super) fn dropping(dialect: Dialect, are_kept: bool) -> Statement<'static> {
    let kept = if are_kept { KEPT } else { "0" };
    let parts = [
        "SELECT ",
        label_of(dialect),
        " AS who, -(",
        DATA,
        ") AS d, ",
        kept,
        " AS h, -(",
        SPARE,
        ") AS s ",
    ];
    Statement::join(parts.map(|part| sql!(part)), "")
}

/// Returns the SQL for the text of a row's `label_stem` and `label_id`.
pub(super) fn label_of(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::MySql => "concat(label_stem, label_id)",
        _ => "label_stem || label_id",
    }
}

/// Builds a sum that is cast to an integer, which the servers' own sums are not.
pub(crate) fn sum(dialect: Dialect, of: &'static str) -> Statement<'static> {
    let end = match dialect {
        Dialect::MySql => "), 0) AS SIGNED)",
        _ => "), 0) AS BIGINT)",
    };
    sql!("CAST(coalesce(sum(").then(sql!(of)).then(sql!(end))
}

/// Builds a subquery for a sum. `from` is its `FROM … WHERE …`.
pub(super) fn sum_of<'a>(dialect: Dialect, of: &'static str, from: Statement<'a>) -> Statement<'a> {
    Statement::join([sql!("(SELECT"), sum(dialect, of), from, sql!(")")], " ")
}

/// Builds an expression for all that counts towards the label's quota.
pub(super) fn data_of(dialect: Dialect, label: &StoredLabel) -> Statement<'_> {
    let stored = sql!("FROM label_usage WHERE label = ?", label);
    let coming = sql!(
        "FROM blob_charges WHERE label = ? AND expires > ?",
        label,
        now_in_seconds()
    );
    let parts = [
        sum_of(dialect, "data_bytes", stored),
        sum_of(dialect, "size", coming),
    ];
    Statement::join(parts, " + ")
}

pub(super) fn history_of(dialect: Dialect, label: &StoredLabel) -> Statement<'_> {
    let from = sql!("FROM label_usage WHERE label = ?", label);
    sum_of(dialect, "history_bytes", from)
}

/// Evaluates several integer expressions in one query.
pub(super) async fn measure<const N: usize>(
    lease: &mut ConnectionLease<'_>,
    expressions: [Statement<'_>; N],
) -> Result<[i64; N], DatabaseError> {
    let select = sql!("SELECT ").then(Statement::join(expressions, ", "));
    let mut figures = [0; N];
    for row in lease.fetch(select).await? {
        for (column, figure) in figures.iter_mut().enumerate() {
            *figure = row.integer(column)?;
        }
    }
    Ok(figures)
}

/// Returns the bytes that count towards the label's quota.
pub(crate) async fn used(
    lease: &mut ConnectionLease<'_>,
    label: &Label,
) -> Result<i64, DatabaseError> {
    let (dialect, label) = (lease.dialect(), StoredLabel::from(label));
    Ok(measure(lease, [data_of(dialect, &label)]).await?[0])
}

impl Store {
    /// Returns the bytes of all labels, with their histories and the blobs that wait to be deleted.
    pub async fn total_bytes(&self) -> Result<i64, DatabaseError> {
        let (dialect, all) = (self.0.dialect(), "data_bytes + history_bytes + spare_bytes");
        let sums = [
            sum_of(dialect, all, sql!("FROM label_usage")),
            sum_of(dialect, "size", sql!("FROM loose_blobs")),
        ];
        Ok(measure(&mut self.0.lease().await?, sums)
            .await?
            .iter()
            .sum())
    }

    /// Counts from the rows again, for a store that an earlier release has gone on writing to.
    pub async fn recount(&self) -> Result<(), DatabaseError> {
        let (mut lease, dialect) = (self.0.transaction().await?, self.0.dialect());
        // That release records no object's size.
        let earlier = dialect.statements_of("earlier data");
        for sizes in earlier.filter(|it| it.contains(" SET blob_bytes = ")) {
            let update = sql!(sizes).then(sql!(" AND blob_bytes = 0"));
            lease.execute(update).await?;
        }
        for statement in dialect.statements_of("count usage") {
            lease.execute(sql!(statement)).await?;
        }
        lease.commit().await
    }

    /// Returns each label's usage, for the operator. The label with the most data comes first.
    pub async fn usage(&self) -> Result<Vec<(String, Usage)>, DatabaseError> {
        let sums = ["d", "h", "s"].map(|column| sum(self.0.dialect(), column));
        let select = sql!("SELECT label, ").then(Statement::join(sums, ", "));
        let select = select.then(sql!(
            " FROM (SELECT label, data_bytes AS d, history_bytes AS h, spare_bytes AS s FROM label_usage \
             UNION ALL SELECT label, size, 0, 0 FROM blob_charges WHERE expires > ? \
             UNION ALL SELECT label, 0, size, 0 FROM loose_blobs WHERE label <> '') AS held \
             GROUP BY label ORDER BY 2 DESC, 1",
            now_in_seconds()
        ));
        let mut all = Vec::new();
        for row in self.0.fetch(select).await? {
            let usage = Usage {
                data: row.integer(1)?,
                history: row.integer(2)?,
                spare: row.integer(3)?,
            };
            if usage != Usage::default() {
                all.push((row.text(0)?, usage));
            }
        }
        Ok(all)
    }
}
