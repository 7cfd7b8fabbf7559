//! The operator's record of what the labels have refused, raised and released. No action can read it, and
//! it holds none of their data.

mod progress;
mod reader;
mod watch;

use serde::Serialize;

use crate::database::{Database, DatabaseError, Row, Statement};
use crate::sql;
pub(crate) use progress::Progress;
pub use reader::Reader;
use trapeze_common::clock::now;
pub(crate) use watch::Watching;
pub use watch::{Finding, Watch};

pub const REFUSED: &str = "refused";
/// An event of this kind records a file or a system call that the sandbox has refused. Ordinary programs try
/// some, so they are counted apart from refusals.
pub const BLOCKED: &str = "blocked";
/// An event of this kind records that a caller's login or envelope was refused. Anybody can cause these, so
/// they are counted apart from refusals.
pub const REJECTED: &str = "rejected";
pub const RAISED: &str = "raised";
pub const DECLASSIFIED: &str = "declassified";
/// An event of this kind records that a user has given or revoked a grant through a granter.
pub const GRANTED: &str = "granted";
pub const CONFLICT: &str = Finding::Conflict.kind();
pub const REPLACED: &str = Finding::Replaced.kind();
/// An event of this kind records a command of the operator's.
pub const OPERATED: &str = "operated";
pub const KINDS: [&str; 9] = [
    REFUSED,
    BLOCKED,
    REJECTED,
    RAISED,
    DECLASSIFIED,
    GRANTED,
    CONFLICT,
    REPLACED,
    OPERATED,
];

const PAGE: i64 = 1000;
const MAX_NAME_BYTES: usize = 1024;

#[derive(Debug, Clone)]
pub struct Audit(pub Database);

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Event {
    pub kind: String,
    pub action: String,
    pub activation: String,
    /// This login started the request. The newest events are kept for each user separately.
    #[serde(skip)]
    pub user: String,
    pub from: String,
    pub to: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub channel: String,
    /// The event happened this many more times in its activation.
    #[serde(skip_serializing_if = "is_zero")]
    pub repeats: i64,
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub number: i64,
    /// The event happened at this time, in milliseconds since 1970.
    pub happened: i64,
    pub event: Event,
}

#[derive(Debug, Default)]
pub struct Filter {
    /// The filter selects events of these kinds. An empty list selects all of them.
    pub kinds: Vec<String>,
    pub action: Option<String>,
    pub activation: Option<String>,
    /// This label must be the event's `from` or its `to`.
    pub label: Option<String>,
    pub since: i64,
}

fn is_zero(count: &i64) -> bool {
    *count == 0
}

/// Returns as much of an action's name or an activation's id as is stored.
pub(crate) fn stored(name: &str) -> &str {
    &name[..name.floor_char_boundary(MAX_NAME_BYTES)]
}

/// Returns the conditions on a row's `action` and `activation`, for those that are given.
pub(crate) fn made_by<'a>(
    action: &'a Option<String>,
    activation: &'a Option<String>,
) -> impl Iterator<Item = Statement<'a>> {
    let given = [("action = ?", action), ("activation = ?", activation)].into_iter();
    given.filter_map(|(condition, name)| Some(sql!(condition, stored(name.as_deref()?))))
}

impl Audit {
    pub async fn record(&self, event: &Event) -> Result<(), DatabaseError> {
        self.record_all(std::slice::from_ref(event)).await
    }

    /// Records a command of the operator's, such as `disable`.
    pub async fn record_command(
        &self,
        command: &str,
        action: &str,
        activation: &str,
    ) -> Result<(), DatabaseError> {
        let event = Event {
            kind: OPERATED.into(),
            action: action.into(),
            activation: activation.into(),
            channel: command.into(),
            ..Event::default()
        };
        self.record(&event).await
    }

    /// Records an operator's command about a label or a secret, and not about an action.
    pub async fn record_change(
        &self,
        command: &str,
        from: &str,
        to: &str,
    ) -> Result<(), DatabaseError> {
        let event = Event {
            kind: OPERATED.into(),
            channel: command.into(),
            from: from.into(),
            to: to.into(),
            ..Event::default()
        };
        self.record(&event).await
    }

    /// Writes the events in one statement, so that a container that is paused meanwhile holds no lock on a
    /// server.
    async fn record_all(&self, events: &[Event]) -> Result<(), DatabaseError> {
        let rows = events.iter().map(|event| {
            sql!(
                "(?, ?, ?, ?, ?, ?, ?, ?, ?)",
                now(),
                &*event.kind,
                stored(&event.action),
                stored(&event.activation),
                &*event.from,
                &*event.to,
                &*event.channel,
                event.repeats + 1,
                &*event.user,
            )
        });
        let insert = sql!(
            "INSERT INTO audit_events (happened, kind, action, activation, from_label, to_label, channel, times, user_label) VALUES "
        );
        let insert = insert.then(Statement::join(rows, ", "));
        self.0.execute(insert).await.map(drop)
    }

    /// Deletes all but the newest `count` events of one action, kind and user.
    pub(crate) async fn trim(
        &self,
        [action, kind, user]: &[String; 3],
        count: u32,
    ) -> Result<(), DatabaseError> {
        let those = || {
            sql!(
                " FROM audit_events WHERE action = ? AND kind = ? AND user_label = ?",
                stored(action),
                &**kind,
                &**user
            )
        };
        let order = sql!(" ORDER BY number DESC LIMIT 1 OFFSET ?", i64::from(count));
        let select = sql!("SELECT number").then(those()).then(order);
        if let Some(row) = self.0.fetch(select).await?.pop() {
            let older = sql!(" AND number <= ?", row.integer(0)?);
            self.0
                .execute(sql!("DELETE").then(those()).then(older))
                .await?;
        }
        Ok(())
    }

    pub async fn last_number(&self) -> Result<i64, DatabaseError> {
        let select = sql!("SELECT number FROM audit_events ORDER BY number DESC LIMIT 1");
        self.0
            .fetch(select)
            .await?
            .first()
            .map_or(Ok(0), |row| row.integer(0))
    }

    /// Returns a page of the events after `number`, oldest first. Numbers begin at 1.
    pub async fn after(&self, number: i64, filter: &Filter) -> Result<Vec<Entry>, DatabaseError> {
        let mut conditions = vec![sql!("number > ? AND happened >= ?", number, filter.since)];
        if !filter.kinds.is_empty() {
            let kinds = Statement::join(filter.kinds.iter().map(|it| sql!("?", &**it)), ", ");
            conditions.push(sql!("kind IN (").then(kinds).then(sql!(")")));
        }
        conditions.extend(made_by(&filter.action, &filter.activation));
        let either = |label| sql!("? IN (from_label, to_label)", label);
        conditions.extend(filter.label.as_deref().map(either));
        let select = sql!(
            "SELECT number, happened, kind, action, activation, from_label, to_label, channel, times, user_label \
             FROM audit_events WHERE "
        );
        let select = select.then(Statement::join(conditions, " AND "));
        let rows = self
            .0
            .fetch(select.then(sql!(" ORDER BY number LIMIT ?", PAGE)));
        rows.await?.iter().map(read_entry).collect()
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
            user: row.text(9)?,
            from: row.text(5)?,
            to: row.text(6)?,
            channel: row.text(7)?,
            repeats: row.integer(8)? - 1,
        },
    })
}
