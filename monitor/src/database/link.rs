//! An open connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use super::Connection;
use super::keep_alive::KeepAlive;

/// An `Interrupt` is a flag that makes SQLite's running statement fail while it is set.
#[derive(Default, Clone)]
pub(super) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, is_set: bool) {
        self.0.store(is_set, Ordering::Relaxed);
    }
}

/// A `Link` holds an open connection. Its times are by a clock that runs while a container is paused.
pub(super) struct Link {
    pub connection: Connection,
    pub kind: Kind,
    pub opened: SystemTime,
    /// The last request was sent at this time. The server cannot have counted the connection as idle since
    /// any earlier time.
    pub asked: SystemTime,
    pub returned: SystemTime,
}

pub(super) enum Kind {
    File(Interrupt),
    Server(KeepAlive),
    /// The connection goes to a pooler, behind which each transaction may get another session of PostgreSQL.
    Pooler(KeepAlive),
}

/// A `ConnectHistory` remembers what earlier attempts to connect have shown.
#[derive(Default, Clone, Copy)]
pub(super) struct ConnectHistory {
    pub is_migrated: bool,
    pub is_pooled: bool,
    pub was_turned_away: bool,
}

impl Link {
    pub fn new(connection: Connection, kind: Kind) -> Self {
        let now = SystemTime::now();
        Self {
            connection,
            kind,
            opened: now,
            asked: now,
            returned: now,
        }
    }

    pub fn is_pooled(&self) -> bool {
        matches!(self.kind, Kind::Pooler(_))
    }

    pub fn is_trusted(&self) -> bool {
        self.keep_alive()
            .is_none_or(|keep_alive| since(self.asked) < keep_alive.trusted_for())
    }

    pub fn keep_alive(&self) -> Option<KeepAlive> {
        match self.kind {
            Kind::File(_) => None,
            Kind::Server(keep_alive) | Kind::Pooler(keep_alive) => Some(keep_alive),
        }
    }

    pub async fn close(self) {
        // It is closed either way.
        let _ = self.connection.close().await;
    }
}

/// Returns the time that has passed since `time`. If the clock was set back, the worst is assumed.
pub(super) fn since(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or(Duration::MAX)
}
