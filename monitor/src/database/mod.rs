//! The SQL database that holds the store and the users: SQLite, PostgreSQL or MySQL.

mod address;
mod error;
mod keep_alive;
mod lease;
mod link;
mod migrations;
mod mysql;
mod postgres;
pub mod reserve;
mod retry;
mod slot;
mod sqlite;
mod statement;
mod versions;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::Mutex;

use address::Address;
pub use error::DatabaseError;
pub use lease::ConnectionLease;
pub(crate) use retry::until_answered;
use slot::Slot;
pub(crate) use statement::operand;
pub use statement::{Argument, Connection, Row, Statement};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
    MySql,
}

/// A `Database` is a handle that connects, and migrates, on first use. Clones share one connection: a proxy
/// runs one activation at a time, and a server has many proxies. sqlx's pool would add a round trip to each
/// use.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

struct Shared {
    address: Address,
    slot: Mutex<Slot>,
}

impl Database {
    pub fn from_address(address: &str) -> Result<Self, DatabaseError> {
        Address::parse(address).map(Self::at)
    }

    pub fn sqlite(path: PathBuf) -> Self {
        Self::at(Address::Sqlite(path))
    }

    fn at(address: Address) -> Self {
        Self(Arc::new(Shared {
            address,
            slot: Mutex::default(),
        }))
    }

    /// Returns the path of SQLite's file, or `None` for a server.
    pub fn file(&self) -> Option<&Path> {
        match &self.0.address {
            Address::Sqlite(path) => Some(path),
            _ => None,
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.0.address.dialect()
    }

    pub async fn lease(&self) -> Result<ConnectionLease<'_>, DatabaseError> {
        ConnectionLease::new(self).await
    }

    /// Returns a lease on which a transaction has begun.
    pub async fn transaction(&self) -> Result<ConnectionLease<'_>, DatabaseError> {
        let mut lease = self.lease().await?;
        lease.begin().await?;
        Ok(lease)
    }

    pub async fn fetch(&self, statement: Statement<'_>) -> Result<Vec<Row>, DatabaseError> {
        self.lease().await?.fetch(statement).await
    }

    pub async fn execute(&self, statement: Statement<'_>) -> Result<u64, DatabaseError> {
        self.lease().await?.execute(statement).await
    }

    /// Returns once all earlier leases have ended, and what they abandoned has too. The process can then
    /// be frozen with no lock held. It costs no round trip: a server undoes by itself what was left on
    /// a closed connection.
    pub async fn quiesce(&self) {
        self.0.slot.lock().await.settle().await;
    }

    /// Closes the connection. For SQLite, this folds the write-ahead log into the file.
    pub async fn close(&self) {
        let mut slot = self.0.slot.lock().await;
        slot.settle().await;
        if let Some(link) = slot.link.take() {
            link.close().await;
        }
    }
}

/// Writes the address, which names no user or password.
impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.address.fmt(f)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({self})")
    }
}
