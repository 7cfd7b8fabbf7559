//! The operator's record of declassifications. No action can read it, and it holds none of their data.

use serde::Serialize;

use crate::database::{Database, DatabaseError, Row};
use crate::envelope::now;
use crate::sql;

pub const DECLASSIFIED: &str = "declassified";
const PAGE: i64 = 1000;

#[derive(Debug, Clone)]
pub struct Audit(pub Database);

#[derive(Debug, Clone, Serialize)]
pub struct Event {
    pub kind: String,
    pub action: String,
    pub activation: String,
    pub from: String,
    pub to: String,
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub number: i64,
    /// Milliseconds since 1970.
    pub happened: i64,
    pub event: Event,
}

impl Audit {
    pub async fn record(&self, event: &Event) -> Result<(), DatabaseError> {
        let insert = sql!(
            "INSERT INTO audit (happened, kind, action, activation, from_label, to_label) \
             VALUES (?, ?, ?, ?, ?, ?)",
            now(),
            &*event.kind,
            &*event.action,
            &*event.activation,
            &*event.from,
            &*event.to,
        );
        self.0.execute(insert).await.map(drop)
    }

    /// A page, oldest first. Numbers begin at 1.
    pub async fn after(&self, number: i64) -> Result<Vec<Entry>, DatabaseError> {
        let select = sql!(
            "SELECT number, happened, kind, action, activation, from_label, to_label FROM audit \
             WHERE number > ? ORDER BY number LIMIT ?",
            number,
            PAGE
        );
        self.0.fetch(select).await?.iter().map(read_entry).collect()
    }
}

fn read_entry(row: &Row) -> Result<Entry, DatabaseError> {
    Ok(Entry {
        number: row.integer(0)?,
        happened: row.integer(1)?,
        event: Event {
            kind: row.text(2)?,
            action: row.text(3)?,
            activation: row.text(4)?,
            from: row.text(5)?,
            to: row.text(6)?,
        },
    })
}
