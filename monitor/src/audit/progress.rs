//! How much of one activation's events is in the audit. Its list of them only grows.

use super::{Audit, Event, stored};
use crate::database::DatabaseError;
use crate::sql;

/// A `Progress` remembers, for each event that has been written, the number of repeats with which it was
/// stored.
#[derive(Debug, Default)]
pub(crate) struct Progress(Vec<i64>);

impl Progress {
    pub(crate) fn is_complete(&self, events: &[Event]) -> bool {
        self.0.iter().eq(events.iter().map(|event| &event.repeats))
    }

    /// Writes the events that are not there yet.
    pub async fn extend(&mut self, audit: &Audit, events: &[Event]) -> Result<(), DatabaseError> {
        if let Some(new @ [_, ..]) = events.get(self.0.len()..) {
            audit.record_all(new).await?;
            self.0.extend(new.iter().map(|event| event.repeats));
        }
        Ok(())
    }

    /// Writes the events that are not there yet, and brings the repeats of the others up to date.
    pub(crate) async fn complete(
        &mut self,
        audit: &Audit,
        events: &[Event],
    ) -> Result<(), DatabaseError> {
        self.extend(audit, events).await?;
        for (repeats, event) in self.0.iter_mut().zip(events) {
            if *repeats != event.repeats {
                recount(audit, event).await?;
                *repeats = event.repeats;
            }
        }
        Ok(())
    }
}

async fn recount(Audit(database): &Audit, event: &Event) -> Result<(), DatabaseError> {
    let select = sql!(
        "SELECT number FROM audit_events WHERE action = ? AND kind = ? AND user_label = ? AND activation = ? \
         AND from_label = ? AND to_label = ? AND channel = ? ORDER BY number DESC LIMIT 1",
        stored(&event.action),
        &*event.kind,
        &*event.user,
        stored(&event.activation),
        &*event.from,
        &*event.to,
        &*event.channel,
    );
    for row in database.fetch(select).await? {
        let update = sql!(
            "UPDATE audit_events SET times = ? WHERE number = ?",
            event.repeats + 1,
            row.integer(0)?
        );
        database.execute(update).await?;
    }
    Ok(())
}
