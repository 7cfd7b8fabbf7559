//! The SQL database that holds the store and the users: SQLite, PostgreSQL or MySQL.

mod address;
mod migrations;
mod statement;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::StreamExt;
use tokio::sync::{Mutex, MutexGuard};

use address::Address;
pub use statement::{Argument, Connection, Row, Statement};

/// A connection that has been idle for longer is tried before it is trusted with a write.
const CHECK_AFTER: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    /// The address is left out: it may hold a password.
    #[error(
        "the store's address must be sqlite://PATH with no ?options, \
         postgres://USER:PASSWORD@HOST/NAME or mysql://USER:PASSWORD@HOST/NAME, with the password percent-encoded"
    )]
    Address,
    #[error("cannot open the store {place:?}: {cause}")]
    Open { place: String, cause: String },
    #[error("the store failed: {0}")]
    Query(#[from] sqlx::Error),
}

impl DatabaseError {
    pub fn is_duplicate(&self) -> bool {
        matches!(self, Self::Query(sqlx::Error::Database(error)) if error.is_unique_violation())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
    MySql,
}

/// A handle that connects, and migrates, on first use. Clones share one connection: a proxy runs one
/// activation at a time, and a server has many proxies. sqlx's pool would add a round trip to each use.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

struct Shared {
    address: Address,
    slot: Mutex<Slot>,
}

#[derive(Default)]
struct Slot {
    /// With the time of its last use, by a clock that runs while a container is paused.
    idle: Option<(Connection, SystemTime)>,
    is_migrated: bool,
}

/// The connection, for one user at a time. If that user fails or is cancelled in a statement or a
/// transaction, the connection is closed, and the database undoes the unfinished work.
pub struct Lease<'a> {
    slot: MutexGuard<'a, Slot>,
    connection: Option<Connection>,
    dialect: Dialect,
    in_transaction: bool,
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

    /// `None` for a server.
    pub fn file(&self) -> Option<&Path> {
        match &self.0.address {
            Address::Sqlite(path) => Some(path),
            _ => None,
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.0.address.dialect()
    }

    pub async fn lease(&self) -> Result<Lease<'_>, DatabaseError> {
        let mut slot = self.0.slot.lock().await;
        let mut reusable = None;
        if let Some((mut connection, last_used)) = slot.idle.take() {
            let is_fresh =
                self.file().is_some() || last_used.elapsed().is_ok_and(|idle| idle < CHECK_AFTER);
            if is_fresh || connection.ping().await.is_ok() {
                reusable = Some(connection);
            }
        }
        let connection = match reusable {
            Some(connection) => connection,
            // Boxed, or its size would be copied about on every lease.
            None => Box::pin(self.connect(slot.is_migrated)).await?,
        };
        slot.is_migrated = true;
        Ok(Lease {
            slot,
            connection: Some(connection),
            dialect: self.dialect(),
            in_transaction: false,
        })
    }

    /// A lease on which a transaction has begun.
    pub async fn transaction(&self) -> Result<Lease<'_>, DatabaseError> {
        let mut lease = self.lease().await?;
        lease.begin().await?;
        Ok(lease)
    }

    async fn connect(&self, is_migrated: bool) -> Result<Connection, DatabaseError> {
        let address = &self.0.address;
        let connecting = async {
            if is_migrated {
                address.connect().await.map_err(|error| error.to_string())
            } else {
                address.open().await
            }
        };
        let connected = tokio::time::timeout(CONNECT_TIMEOUT, connecting).await;
        let connected = connected.unwrap_or_else(|_| Err("it did not answer in time".into()));
        connected.map_err(|cause| DatabaseError::Open {
            place: address.to_string(),
            cause,
        })
    }

    pub async fn fetch(&self, statement: Statement<'_>) -> Result<Vec<Row>, DatabaseError> {
        self.lease().await?.fetch(statement).await
    }

    pub async fn execute(&self, statement: Statement<'_>) -> Result<u64, DatabaseError> {
        self.lease().await?.execute(statement).await
    }

    /// For SQLite, this folds the write-ahead log into the file.
    pub async fn close(&self) {
        if let Some((connection, _)) = self.0.slot.lock().await.idle.take() {
            // It is closed either way.
            let _ = connection.close().await;
        }
    }
}

/// Keeps the connection only if the call comes to a good end.
macro_rules! call {
    ($lease:ident . $method:ident ( $argument:expr )) => {{
        let mut connection = $lease.connection.take().ok_or(sqlx::Error::PoolClosed)?;
        let outcome = connection.$method($argument).await?;
        $lease.connection = Some(connection);
        Ok::<_, DatabaseError>(outcome)
    }};
}

impl Lease<'_> {
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// The driver's own connection.
    pub fn raw(&mut self) -> Option<&mut Connection> {
        self.connection.as_mut()
    }

    pub async fn fetch(&mut self, statement: Statement<'_>) -> Result<Vec<Row>, DatabaseError> {
        call!(self.fetch(&statement))
    }

    /// Returns how many rows it matched.
    pub async fn execute(&mut self, statement: Statement<'_>) -> Result<u64, DatabaseError> {
        call!(self.execute(&statement))
    }

    /// For more rows than fit in memory.
    pub async fn for_each<E: From<DatabaseError>>(
        &mut self,
        statement: Statement<'_>,
        mut take: impl FnMut(Row) -> Result<(), E>,
    ) -> Result<(), E> {
        let connection = self.connection.take().ok_or(sqlx::Error::PoolClosed);
        let mut connection = connection.map_err(DatabaseError::from)?;
        let mut rows = connection.stream(&statement);
        while let Some(row) = rows.next().await {
            take(row.map_err(DatabaseError::from)?)?;
        }
        drop(rows);
        self.connection = Some(connection);
        Ok(())
    }

    /// A transaction that only reads, sees one moment and holds up no writer.
    pub async fn begin_snapshot(&mut self) -> Result<(), DatabaseError> {
        self.in_transaction = true;
        let begin = match self.dialect {
            Dialect::Sqlite => "BEGIN",
            Dialect::Postgres => {
                "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
            }
            Dialect::MySql => {
                "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"
            }
        };
        call!(self.command(begin))
    }

    pub async fn begin(&mut self) -> Result<(), DatabaseError> {
        self.in_transaction = true;
        let is_sqlite = self.dialect == Dialect::Sqlite;
        call!(self.command(if is_sqlite {
            "BEGIN IMMEDIATE"
        } else {
            "BEGIN"
        }))
    }

    pub async fn commit(self) -> Result<(), DatabaseError> {
        self.end("COMMIT").await
    }

    pub async fn roll_back(self) -> Result<(), DatabaseError> {
        self.end("ROLLBACK").await
    }

    async fn end(mut self, how: &'static str) -> Result<(), DatabaseError> {
        call!(self.command(how))?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let clean = self.connection.take().filter(|_| !self.in_transaction);
        self.slot.idle = clean.map(|connection| (connection, SystemTime::now()));
    }
}

/// It names no user or password.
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

impl fmt::Debug for Lease<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lease").finish_non_exhaustive()
    }
}
