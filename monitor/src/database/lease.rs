//! Statements and transactions on the process's connection.

use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use futures_util::StreamExt;
use tokio::sync::MutexGuard;

use super::error::ErrorClass;
use super::link::Link;
use super::slot::Slot;
use super::{Connection, Database, DatabaseError, Dialect, Row, Statement, mysql, postgres};

/// A statement that did nothing is made again for this long, as when it waits for SQLite's lock.
const RETRY_TIMEOUT: Duration = Duration::from_secs(10);

/// A `ConnectionLease` lends the connection to one user at a time. If that user fails or is cancelled in a
/// statement or a transaction, the database undoes the unfinished work.
pub struct ConnectionLease<'a> {
    database: &'a Database,
    slot: MutexGuard<'a, Slot>,
    in_transaction: bool,
    /// This says whether a call has begun, and has not come to a good end.
    is_in_doubt: bool,
}

struct Call {
    began: Instant,
    /// This says whether the call changes nothing, so that it can be made once more if the connection breaks
    /// under it.
    is_harmless: bool,
}

impl Call {
    fn new(is_harmless: bool) -> Self {
        let began = Instant::now();
        Self { began, is_harmless }
    }
}

/// Makes a call until it has been done or has failed for good.
macro_rules! call {
    ($lease:ident . $method:ident ( $argument:expr ), $is_harmless:expr) => {{
        let mut call = Call::new($is_harmless);
        loop {
            match $lease.start_call().await?.$method($argument).await {
                Ok(outcome) => break outcome,
                Err(error) => $lease.retry_if_safe(error, &mut call).await?,
            }
        }
    }};
}

impl<'a> ConnectionLease<'a> {
    pub(super) async fn new(database: &'a Database) -> Result<Self, DatabaseError> {
        let mut slot = database.0.slot.lock().await;
        slot.settle().await;
        if slot.has_had_its_turn() {
            Box::pin(slot.yield_connection()).await;
        }
        let mut lease = Self {
            database,
            slot,
            in_transaction: false,
            is_in_doubt: false,
        };
        lease.link().await?;
        Ok(lease)
    }

    pub fn dialect(&self) -> Dialect {
        self.database.dialect()
    }

    /// Returns the driver's own connection.
    pub fn raw(&mut self) -> Option<&mut Connection> {
        self.slot.link.as_mut().map(|link| &mut link.connection)
    }

    pub async fn fetch(&mut self, statement: Statement<'_>) -> Result<Vec<Row>, DatabaseError> {
        let is_wrapped = self.wrap().await?;
        let rows = call!(self.fetch(&statement), statement.only_reads());
        self.end_statement(is_wrapped).await.map(|()| rows)
    }

    /// Runs a statement, and returns how many rows it matched.
    pub async fn execute(&mut self, statement: Statement<'_>) -> Result<u64, DatabaseError> {
        let is_wrapped = self.wrap().await?;
        let count = call!(self.execute(&statement), false);
        self.end_statement(is_wrapped).await.map(|()| count)
    }

    /// Gives `take` the rows one at a time, for results that do not fit in memory.
    pub async fn for_each<E: From<DatabaseError>>(
        &mut self,
        statement: Statement<'_>,
        mut take: impl FnMut(Row) -> Result<(), E>,
    ) -> Result<(), E> {
        let (is_wrapped, mut call) = (self.wrap().await?, Call::new(statement.only_reads()));
        loop {
            let mut rows = self.start_call().await?.stream(&statement);
            let mut next = match rows.next().await.transpose() {
                Ok(first) => first,
                Err(error) => {
                    drop(rows);
                    self.retry_if_safe(error, &mut call).await?;
                    continue;
                }
            };
            while let Some(row) = next {
                take(row)?;
                next = (rows.next().await.transpose()).map_err(DatabaseError::from)?;
            }
            drop(rows);
            return Ok(self.end_statement(is_wrapped).await?);
        }
    }

    /// Begins a transaction that only reads, sees one moment and holds up no writer.
    pub async fn begin_snapshot(&mut self) -> Result<(), DatabaseError> {
        let begin = match self.dialect() {
            Dialect::Sqlite => "BEGIN",
            Dialect::Postgres => postgres::BEGIN_SNAPSHOT,
            Dialect::MySql => mysql::BEGIN_SNAPSHOT,
        };
        self.command(begin, true).await
    }

    pub async fn begin(&mut self) -> Result<(), DatabaseError> {
        let begin = match self.dialect() {
            Dialect::Sqlite => "BEGIN IMMEDIATE",
            Dialect::Postgres if self.slot.is_pooled() => postgres::BEGIN_ALONE,
            Dialect::Postgres => "BEGIN",
            Dialect::MySql => mysql::BEGIN,
        };
        self.command(begin, true).await
    }

    pub async fn commit(mut self) -> Result<(), DatabaseError> {
        let is_mysql = self.dialect() == Dialect::MySql;
        let commit = if is_mysql { mysql::COMMIT } else { "COMMIT" };
        self.command(commit, false).await
    }

    pub async fn roll_back(mut self) -> Result<(), DatabaseError> {
        let is_mysql = self.dialect() == Dialect::MySql;
        let undo = if is_mysql {
            mysql::ROLLBACK
        } else {
            "ROLLBACK"
        };
        self.command(undo, false).await
    }

    async fn command(&mut self, text: &'static str, begins: bool) -> Result<(), DatabaseError> {
        call!(self.command(text), begins);
        (self.in_transaction, self.is_in_doubt) = (begins, false);
        Ok(())
    }

    /// Begins a transaction for a single statement if one is needed, and says whether it did. Behind a
    /// pooler, only a transaction keeps a statement with its settings and its arguments.
    async fn wrap(&mut self) -> Result<bool, DatabaseError> {
        let is_needed = !self.in_transaction && self.slot.is_pooled();
        if is_needed {
            Box::pin(self.begin()).await?;
        }
        Ok(is_needed)
    }

    async fn end_statement(&mut self, is_wrapped: bool) -> Result<(), DatabaseError> {
        self.is_in_doubt = false;
        if is_wrapped {
            Box::pin(self.command("COMMIT", false)).await?;
        }
        Ok(())
    }

    async fn start_call(&mut self) -> Result<&mut Connection, DatabaseError> {
        let was_pooled = self.slot.is_pooled();
        if std::mem::replace(&mut self.is_in_doubt, true) {
            return Err(sqlx::Error::PoolClosed.into());
        }
        let link = self.link().await?;
        if link.is_pooled() != was_pooled {
            // A pooler has just taken the server's place, and this call was not made for one.
            return Err(sqlx::Error::Io(std::io::ErrorKind::ConnectionReset.into()).into());
        }
        link.asked = SystemTime::now();
        Ok(&mut link.connection)
    }

    /// Returns the connection, renewed if need be: between transactions, the server may have ended an idle
    /// one.
    async fn link(&mut self) -> Result<&mut Link, DatabaseError> {
        if !self.in_transaction && !self.slot.link.as_ref().is_some_and(Link::is_trusted) {
            // Boxed, or its size would be copied about on every call.
            let renewed = Box::pin(self.slot.renew(&self.database.0)).await;
            renewed.map_err(|failure| DatabaseError::Open {
                place: self.database.to_string(),
                is_retryable: failure.class.is_retryable(),
                cause: failure.cause,
            })?;
        }
        Ok(self.slot.link.as_mut().ok_or(sqlx::Error::PoolClosed)?)
    }

    /// Succeeds if the call is known to have done nothing, and can be made again.
    async fn retry_if_safe(
        &mut self,
        error: sqlx::Error,
        call: &mut Call,
    ) -> Result<(), DatabaseError> {
        let is_broken = matches!(error, sqlx::Error::Io(_));
        match ErrorClass::of(&error) {
            _ if call.began.elapsed() > RETRY_TIMEOUT => return Err(error.into()),
            ErrorClass::Locked => Box::pin(tokio::time::sleep(Duration::from_millis(1))).await,
            ErrorClass::IdleClosed if !self.in_transaction => self.slot.link = None,
            ErrorClass::Unreachable
                if !self.in_transaction && is_broken && std::mem::take(&mut call.is_harmless) =>
            {
                self.slot.link = None;
            }
            _ => return Err(error.into()),
        }
        self.is_in_doubt = false;
        Ok(())
    }
}

impl Drop for ConnectionLease<'_> {
    fn drop(&mut self) {
        if self.in_transaction || self.is_in_doubt {
            self.slot.abandon();
        } else if let Some(link) = &mut self.slot.link {
            link.returned = SystemTime::now();
        }
    }
}

impl fmt::Debug for ConnectionLease<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectionLease").finish_non_exhaustive()
    }
}
