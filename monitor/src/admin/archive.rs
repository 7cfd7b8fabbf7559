//! A whole store as lines of JSON, which any of the three databases can take in.
//!
//! The first line gives the version. Each row is an array: its table's name, and then its columns, with
//! bytes in base64. The last line counts the rows.

use std::io::{self, BufRead, Write};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};
use trapeze_common::BoxError;

use crate::database::{
    Argument, ConnectionLease, Database, DatabaseError, Dialect, Row, Statement,
};
use crate::sql;

const VERSION: u64 = 3;
const FORMAT: &str = "trapeze-store";

pub(super) struct Table {
    pub name: &'static str,
    columns: &'static str,
    /// One letter gives the type of each column: `i` for integer, `t` for text and `b` for bytes.
    types: &'static str,
    /// This column gives only the order of the rows, and is numbered anew.
    order: Option<&'static str>,
}

const fn table(
    name: &'static str,
    columns: &'static str,
    types: &'static str,
    order: Option<&'static str>,
) -> Table {
    Table {
        name,
        columns,
        types,
        order,
    }
}

/// Up to this version, this table had only this many columns.
const EARLIER_WIDTHS: [(u64, &str, usize); 6] = [
    (1, "facets", 6),
    (1, "loose_blobs", 3),
    (1, "audit_events", 8),
    (1, "stream_records", 4),
    (1, "workflow_branches", 7),
    (2, "workflow_branches", 8),
];

/// An archive holds these tables. The history is left out, as its positions mean nothing in another database,
/// and so is the usage, which is counted anew.
#[rustfmt::skip]
pub(super) const TABLES: [Table; 23] = [
    table("facets", "store_key, label_stem, label_id, kind, value, blob_id, blob_bytes", "bttibti", Some("position")),
    table("users", "name, label, email, email_key, password_hash", "ttttt", None),
    table("grants", "holder, label, is_held, changed, giver", "ttiit", None),
    table("logins", "account, label, email, email_key, issued, expires", "ttttii", None),
    table("addresses", "account, email_key", "tt", None),
    table("secrets", "name, label, sealed", "ttb", None),
    table("user_buckets", "name, user_name, sealed", "ttb", None),
    table("loose_blobs", "blob_id, expires, upload, label, size, failure", "tibtit", None),
    table("blob_charges", "blob_id, label, size, expires", "ttii", None),
    table("upload_parts", "blob_id, number, part", "tib", None),
    table("blob_chunks", "blob_id, piece, number, bytes", "ttib", None),
    table("audit_events", "happened, kind, action, activation, from_label, to_label, channel, times, user_label, mark", "ittttttitt", Some("number")),
    table("task_raises", "call_id, label, expires", "tti", None),
    table("call_claims", "call_id, state, ends", "tii", None),
    table("jobs", "id, queue, label, due, worker, claim, woken, memo", "tttittib", None),
    table("stream_records", "lane, user_label, size, record, causes", "ttibt", Some("number")),
    table("dead_letters", "application, stream, consumer, label, user_label, happened, reason, record", "tttttitb", Some("number")),
    table("workflow_definitions", "digest, definition", "tt", None),
    table("workflow_runs", "id, run", "tb", None),
    table("workflow_branches", "parent, position, run_id, job, status, label, outcome, causes, is_joined", "tittitbti", None),
    table("workflow_tokens", "id, offer, since, beat, task, outcome", "ttiibb", None),
    table("disabled_actions", "name", "t", None),
    table("label_orders", "owner, flows", "tt", None),
];

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("line {0}: {1}")]
    Line(u64, BoxError),
    #[error("it ends before its last line, so it has been cut short")]
    CutShort,
    #[error("the store is not empty: its table {0} has rows")]
    NotEmpty(&'static str),
    #[error(transparent)]
    File(#[from] io::Error),
    #[error(transparent)]
    Database(#[from] DatabaseError),
}

/// `Lines` writes an archive's first line, its rows and their count.
pub(super) struct Lines<'a> {
    to: &'a mut dyn Write,
    count: u64,
}

impl<'a> Lines<'a> {
    pub fn begin(to: &'a mut dyn Write) -> io::Result<Self> {
        writeln!(to, "{}", json!({ "format": FORMAT, "version": VERSION }))?;
        Ok(Self { to, count: 0 })
    }

    pub fn add(&mut self, row: &Value) -> io::Result<()> {
        self.count += 1;
        writeln!(self.to, "{row}")
    }

    /// Writes the last line, and returns the number of rows.
    pub fn end(self) -> io::Result<u64> {
        writeln!(self.to, "{}", json!({ "rows": self.count }))?;
        Ok(self.count)
    }
}

/// Writes out the store as it is at one moment, a row at a time. Returns the number of rows.
pub async fn export(database: &Database, to: &mut impl Write) -> Result<u64, ArchiveError> {
    let mut lease = database.lease().await?;
    lease.begin_snapshot().await?;
    let mut lines = Lines::begin(to)?;
    for table in &TABLES {
        let write = |row: Row| Ok::<_, ArchiveError>(lines.add(&table.encode(&row)?)?);
        lease.for_each(table.select(None), write).await?;
    }
    lease.roll_back().await?;
    Ok(lines.end()?)
}

/// Reads an archive into an empty store, all of it or nothing. Returns the number of rows.
pub async fn import(database: &Database, from: impl BufRead) -> Result<u64, ArchiveError> {
    let mut lease = database.transaction().await?;
    for name in TABLES.iter().map(|table| table.name).chain(["writes"]) {
        let any = sql!("SELECT 1 FROM ")
            .then(sql!(name))
            .then(sql!(" LIMIT 1"));
        if !lease.fetch(any).await?.is_empty() {
            return Err(ArchiveError::NotEmpty(name));
        }
    }
    let (mut count, mut version, mut has_ended) = (0, 0, false);
    for (number, line) in (1..).zip(from.split(b'\n')) {
        let fault = |why: BoxError| ArchiveError::Line(number, why);
        let line = line?;
        let line = line
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&line)
            .trim_ascii();
        if line.is_empty() {
            continue;
        }
        let line: Value = serde_json::from_slice(line)
            .map_err(|why| fault(format!("it is not JSON: {why}").into()))?;
        match line.as_array() {
            _ if has_ended => return Err(fault("it follows the last line".into())),
            _ if version == 0 => version = read_head(&line).map_err(fault)?,
            Some(row) => {
                count += 1;
                insert(&mut lease, row, count, version)
                    .await
                    .map_err(fault)?;
            }
            None if line["rows"] == count => has_ended = true,
            None => {
                return Err(fault(
                    format!(
                        "it counts {:.20} rows, and there are {count}",
                        line["rows"].to_string()
                    )
                    .into(),
                ));
            }
        }
    }
    if !has_ended {
        return Err(ArchiveError::CutShort);
    }
    match lease.dialect() {
        Dialect::Sqlite => {}
        Dialect::Postgres => drop(
            lease
                .fetch(sql!("SELECT setval('write_order', ?)", count + 1))
                .await?,
        ),
        Dialect::MySql => drop(
            lease
                .execute(sql!("UPDATE write_order SET position = ?", count))
                .await?,
        ),
    }
    let earlier = (version == 1).then_some("earlier data");
    for migration in earlier.into_iter().chain(["count usage"]) {
        for statement in lease.dialect().statements_of(migration) {
            lease.execute(sql!(statement)).await?;
        }
    }
    lease.commit().await?;
    Ok(count.unsigned_abs())
}

/// Checks an archive's first line, and returns its version.
fn read_head(line: &Value) -> Result<u64, BoxError> {
    match (line["format"] == FORMAT, line["version"].as_u64()) {
        (true, Some(version @ 1..=VERSION)) => Ok(version),
        (true, Some(version)) => {
            Err(format!("its version is {version}, which a newer Trapeze wrote").into())
        }
        _ => Err("this is not what `trapeze store export` writes".into()),
    }
}

async fn insert(
    lease: &mut ConnectionLease<'_>,
    row: &[Value],
    position: i64,
    version: u64,
) -> Result<(), BoxError> {
    let (name, cells) = row.split_first().ok_or("the row is empty")?;
    let table = TABLES.iter().find(|table| *name == table.name);
    let table = table
        .ok_or("it names no table of the store")?
        .in_version(version);
    let unfit = || {
        format!(
            "it does not fit the columns of {}: {}",
            table.name, table.columns
        )
    };
    if cells.len() != table.types.len() {
        return Err(unfit().into());
    }
    let decoded: Vec<_> = (table.types.chars().zip(cells))
        .map(|(kind, cell)| {
            cell.as_str()
                .filter(|_| kind == 'b')
                .and_then(|it| BASE64_STANDARD.decode(it).ok())
        })
        .collect();
    let arguments = table.types.chars().zip(cells).zip(&decoded);
    let arguments = arguments.map(|((kind, cell), bytes)| argument(kind, cell, bytes));
    let mut arguments: Vec<_> = arguments.collect::<Option<_>>().ok_or_else(unfit)?;
    let mut parts = vec!["INSERT INTO ", table.name, " (", table.columns];
    if table.order == Some("position") {
        parts.push(", position");
        arguments.push(position.into());
    }
    let head = Statement::join(parts.into_iter().map(|part| sql!(part)), "");
    let values = Statement::join(arguments.into_iter().map(|it| sql!("?", it)), ", ");
    let insert = head.then(sql!(") VALUES (")).then(values).then(sql!(")"));
    lease.execute(insert).await?;
    Ok(())
}

fn argument<'a>(kind: char, cell: &'a Value, bytes: &'a Option<Vec<u8>>) -> Option<Argument<'a>> {
    match kind {
        'i' => cell.as_i64().map(Argument::Integer),
        't' => (cell.is_null() || cell.is_string()).then(|| Argument::Text(cell.as_str())),
        _ => (cell.is_null() || bytes.is_some()).then_some(Argument::Bytes(bytes.as_deref())),
    }
}

impl Table {
    fn in_version(&self, version: u64) -> Self {
        let earlier = EARLIER_WIDTHS
            .iter()
            .find(|(last, name, _)| version <= *last && *name == self.name);
        let count = earlier.map_or(self.types.len(), |(.., count)| *count);
        let end = self.columns.match_indices(',').nth(count - 1);
        Self {
            columns: end.map_or(self.columns, |(end, _)| &self.columns[..end]),
            types: &self.types[..count],
            ..*self
        }
    }

    /// Selects the rows that meet `condition`, in their order.
    pub(super) fn select<'a>(&self, condition: Option<Statement<'a>>) -> Statement<'a> {
        let mut parts = Vec::from(["SELECT", self.columns, "FROM", self.name].map(|it| sql!(it)));
        parts.extend(condition.map(|it| sql!("WHERE ").then(it)));
        parts.extend(self.order.map(|it| sql!("ORDER BY ").then(sql!(it))));
        Statement::join(parts, " ")
    }

    pub(super) fn encode(&self, row: &Row) -> Result<Value, DatabaseError> {
        let cell = |(column, kind)| {
            Ok(match kind {
                'i' => row.integer(column)?.into(),
                't' => row.optional_text(column)?.into(),
                _ => row
                    .optional_bytes(column)?
                    .map(|it| BASE64_STANDARD.encode(it))
                    .into(),
            })
        };
        let cells = self.types.chars().enumerate().map(cell);
        [Ok::<Value, _>(self.name.into())]
            .into_iter()
            .chain(cells)
            .collect()
    }
}
