//! Records whether a call that somebody waits for has started.
//!
//! OpenWhisk queues a call until it has a container, which is never if the callers hold them all, and it can
//! lose one. So a callee takes its call before any code runs, and a caller that has waited for long enough
//! withdraws it. Both insert the same row, so exactly one of them succeeds.

use std::time::Duration;

use super::message::Claim;
use crate::database::{Database, DatabaseError};
use crate::sql;
use trapeze_common::clock::{milliseconds, now};

/// The envelope of a call that has a claim lasts this long. The claim's row is kept for longer, so the call
/// cannot be taken twice.
pub(super) const LIFETIME: Duration = Duration::from_secs(9 * 60);
/// A caller waits at least this long for a container. A shorter wait would say nothing of whether OpenWhisk
/// has any.
pub(crate) const SHORTEST_WAIT: Duration = Duration::from_millis(1500);
const KEPT: Duration = Duration::from_secs(10 * 60);

/// A `State` says what has become of a call's claim. The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Taken = 0,
    Withdrawn = 1,
    /// The callee took the call, and then found no container for a callee of its own.
    Overloaded = 2,
}

/// Takes or renews the claim on a call that will have ended within `time`. Says whether the call is to run.
pub(crate) async fn claim(
    database: &Database,
    claim: Claim,
    call: &str,
    time: Duration,
) -> Result<bool, DatabaseError> {
    let ends = now().saturating_add(milliseconds(time));
    if claim == Claim::Take {
        return insert(database, call, State::Taken, ends).await;
    }
    let update = sql!(
        "UPDATE call_claims SET ends = ? WHERE call_id = ? AND state <> ?",
        ends,
        call,
        State::Withdrawn as i64
    );
    Ok(database.execute(update).await? > 0)
}

/// Withdraws a call unless it has been taken. Returns `None` if it will not run, or else the time by which it
/// will have ended.
pub(crate) async fn withdraw(
    database: &Database,
    call: &str,
) -> Result<Option<i64>, DatabaseError> {
    loop {
        if let Some((state, ends)) = find(database, call).await? {
            return Ok((state != State::Withdrawn as i64).then_some(ends));
        }
        if insert(database, call, State::Withdrawn, now()).await? {
            return Ok(None);
        }
    }
}

/// Keeps the further steps of a sequence from running, unless one has begun since it was to end at `ends`.
pub(super) async fn abandon(
    database: &Database,
    call: &str,
    ends: i64,
) -> Result<bool, DatabaseError> {
    let update = sql!(
        "UPDATE call_claims SET state = ? WHERE call_id = ? AND ends = ?",
        State::Withdrawn as i64,
        call,
        ends
    );
    Ok(database.execute(update).await? > 0)
}

pub(super) async fn note_overload(database: &Database, call: &str) -> Result<(), DatabaseError> {
    let update = sql!(
        "UPDATE call_claims SET state = ? WHERE call_id = ? AND state = ?",
        State::Overloaded as i64,
        call,
        State::Taken as i64
    );
    database.execute(update).await.map(drop)
}

pub(crate) async fn was_overloaded(database: &Database, call: &str) -> Result<bool, DatabaseError> {
    let found = find(database, call).await?;
    Ok(found.is_some_and(|(state, _)| state == State::Overloaded as i64))
}

async fn find(database: &Database, call: &str) -> Result<Option<(i64, i64)>, DatabaseError> {
    let select = sql!(
        "SELECT state, ends FROM call_claims WHERE call_id = ?",
        call
    );
    let row = database.fetch(select).await?.pop();
    row.map(|row| Ok((row.integer(0)?, row.integer(1)?)))
        .transpose()
}

async fn insert(
    database: &Database,
    call: &str,
    state: State,
    ends: i64,
) -> Result<bool, DatabaseError> {
    let insert = sql!(
        "INSERT INTO call_claims (call_id, state, ends) VALUES (?, ?, ?)",
        call,
        state as i64,
        ends
    );
    match database.execute(insert).await {
        Err(error) if error.is_duplicate() => Ok(false),
        inserted => inserted.map(|_| true),
    }
}

pub(crate) async fn forget_old(database: &Database) -> Result<(), DatabaseError> {
    let delete = sql!(
        "DELETE FROM call_claims WHERE state IN (0, 1, 2) AND ends < ?",
        now() - milliseconds(KEPT)
    );
    database.execute(delete).await.map(drop)
}
