//! The audit's events about writes. Each is made by the write's own transaction, with statements that run
//! whether or not they find anything. An activation has one row for each kind and label.

use std::sync::atomic::{AtomicU64, Ordering};

use trapeze_policy::{Label, StoredLabel};

use super::stored;
use crate::database::{ConnectionLease, DatabaseError, Dialect, Statement};
use crate::ids::stable_id;
use crate::sql;
use trapeze_common::clock::now;

/// A `Watch` holds what one activation's writes need in order to audit their findings, and counts those.
#[derive(Debug)]
pub struct Watch {
    action: String,
    activation: String,
    user: String,
    /// This random id stands for the activation, as OpenWhisk's may be missing or repeated.
    chance: String,
    found: [AtomicU64; 2],
}

#[derive(Debug, Clone, Copy)]
pub enum Finding {
    /// Another label has a value for the key.
    Conflict,
    /// A higher label had a value for the key, which the write has dropped.
    Replaced,
}

/// A `Watching` applies a [`Watch`] to the writes at one label.
pub(crate) struct Watching<'a> {
    pub watch: &'a Watch,
    label: StoredLabel,
    mark: String,
}

impl Finding {
    pub const ALL: [Self; 2] = [Self::Conflict, Self::Replaced];

    pub const fn kind(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::Replaced => "replaced",
        }
    }
}

impl Watch {
    pub fn new(action: &str, activation: &str, user: String) -> Self {
        Self {
            action: stored(action).into(),
            activation: stored(activation).into(),
            user,
            chance: trapeze_common::random::random_id().unwrap_or_else(|_| now().to_string()),
            found: Default::default(),
        }
    }

    /// Returns the number of such findings since the last call.
    pub fn take(&self, finding: Finding) -> u64 {
        self.found[finding as usize].swap(0, Ordering::Relaxed)
    }

    pub(crate) fn count(&self, finding: Finding, is_found: bool) {
        self.found[finding as usize].fetch_add(is_found.into(), Ordering::Relaxed);
    }

    pub(crate) fn at(&self, label: &Label) -> Watching<'_> {
        let label = StoredLabel::from(label);
        Watching {
            watch: self,
            mark: stable_id(&[&self.chance, label.as_str()]),
            label,
        }
    }
}

impl Watching<'_> {
    /// Records a finding if `others`, which selects the other labels as `who`, gives any. Says whether it
    /// did.
    pub async fn record<'a>(
        &'a self,
        lease: &mut ConnectionLease<'_>,
        finding: Finding,
        others: impl Fn() -> Statement<'a>,
    ) -> Result<bool, DatabaseError> {
        if lease.dialect() != Dialect::MySql {
            return Ok(lease.execute(self.upsert(finding, others())).await? > 0);
        }
        // There an upsert locks gaps of its index, on which writers deadlock.
        let repeat = sql!(
            "UPDATE audit_events FORCE INDEX (audit_events_by_mark) SET times = times + 1 \
             WHERE mark = ? AND kind = ? AND EXISTS (",
            &*self.mark,
            finding.kind()
        );
        let repeats = lease.execute(repeat.then(others()).then(sql!(")"))).await?;
        let unless_there = sql!(" WHERE ? = 0 LIMIT 1", repeats.cast_signed());
        let insert = self.insert(finding, others()).then(unless_there);
        Ok(lease.execute(insert).await? + repeats > 0)
    }

    /// Builds one statement that does what [`record`](Self::record) does. It does not work on MySQL.
    pub fn upsert<'a>(&'a self, finding: Finding, others: Statement<'a>) -> Statement<'a> {
        self.insert(finding, others).then(sql!(
            " LIMIT 1 ON CONFLICT (mark, kind) DO UPDATE SET times = audit_events.times + 1"
        ))
    }

    fn insert<'a>(&'a self, finding: Finding, others: Statement<'a>) -> Statement<'a> {
        let insert = sql!(
            "INSERT INTO audit_events (happened, kind, action, activation, from_label, user_label, mark, \
             to_label, channel, times) SELECT ?, ?, ?, ?, ?, ?, ?, who, '', 1 FROM (",
            now(),
            finding.kind(),
            &*self.watch.action,
            &*self.watch.activation,
            &self.label,
            &*self.watch.user,
            &*self.mark,
        );
        insert.then(others).then(sql!(") AS others"))
    }
}
