//! Actions that no proxy is to run.

use std::time::{Duration, SystemTime};

use tokio::time::timeout;

use crate::audit::stored;
use crate::database::{Database, DatabaseError};
use crate::sql;

const TRUSTED_FOR: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub struct DisabledActions(pub Database);

/// A `DisabledCache` remembers whether a proxy's own action is disabled.
#[derive(Debug, Default)]
pub struct DisabledCache {
    /// This says whether the action is disabled, and when that was asked, by a clock that runs while a
    /// container is paused.
    last: Option<(bool, SystemTime)>,
}

impl DisabledActions {
    /// Disables or enables an action, and says whether that is a change.
    pub async fn set(&self, name: &str, is_disabled: bool) -> Result<bool, DatabaseError> {
        let change = match is_disabled {
            true => sql!(
                "INSERT INTO disabled_actions (name) VALUES (?)",
                stored(name)
            ),
            false => sql!("DELETE FROM disabled_actions WHERE name = ?", stored(name)),
        };
        match self.0.execute(change).await {
            Err(error) if error.is_duplicate() => Ok(false),
            outcome => Ok(outcome? > 0),
        }
    }

    pub async fn list(&self) -> Result<Vec<String>, DatabaseError> {
        let rows = self
            .0
            .fetch(sql!("SELECT name FROM disabled_actions ORDER BY name"));
        rows.await?.iter().map(|row| row.text(0)).collect()
    }
}

impl DisabledCache {
    pub fn has_heard(&self) -> bool {
        self.last.is_some()
    }

    /// Says whether the action is disabled. While the database does not answer, its last answer stands.
    /// Returns `None` if there has been none.
    pub async fn is_disabled(
        &mut self,
        database: &Database,
        name: &str,
        limit: Duration,
    ) -> Option<bool> {
        let age = self.last.and_then(|(_, asked)| asked.elapsed().ok());
        if age.is_none_or(|age| age >= TRUSTED_FOR) {
            let select = sql!(
                "SELECT name FROM disabled_actions WHERE name = ?",
                stored(name)
            );
            let is_disabled = match timeout(limit, database.fetch(select)).await {
                Ok(Ok(rows)) => !rows.is_empty(),
                _ => self.last?.0,
            };
            self.last = Some((is_disabled, SystemTime::now()));
        }
        Some(self.last?.0)
    }
}
