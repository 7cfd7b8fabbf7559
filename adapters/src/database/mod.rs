//! The SQL database that holds the store and the users.

mod migrations;

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection, SqlitePool};
use tokio::sync::OnceCell;

/// How long a write waits for another process's.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    /// The address is left out: it may hold a password.
    #[error("the store's address must have the form sqlite://PATH, with no ?options")]
    Address,
    #[error("cannot open the store {path:?}: {cause}")]
    Open { path: PathBuf, cause: String },
    #[error("the store failed: {0}")]
    Query(#[from] sqlx::Error),
}

/// A handle that connects, and migrates, on first use. Clones share the connection.
#[derive(Debug, Clone)]
pub struct Database {
    path: PathBuf,
    pool: Arc<OnceCell<SqlitePool>>,
}

impl Database {
    pub fn from_address(address: &str) -> Result<Self, DatabaseError> {
        let path = address
            .strip_prefix("sqlite://")
            // Other tools put options there, and a store of that name would be a new, empty one.
            .filter(|path| !path.contains('?'))
            .ok_or(DatabaseError::Address)?;
        let path = std::path::absolute(path).map_err(|_| DatabaseError::Address)?;
        Ok(Self::sqlite(path))
    }

    pub fn sqlite(path: PathBuf) -> Self {
        let pool = Arc::default();
        Self { path, pool }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub async fn pool(&self) -> Result<&SqlitePool, DatabaseError> {
        let opened = self.pool.get_or_try_init(|| open(&self.path)).await;
        opened.map_err(|cause| DatabaseError::Open {
            path: self.path.clone(),
            cause,
        })
    }

    /// Folds the write-ahead log into the file.
    pub async fn close(&self) {
        if let Some(pool) = self.pool.get() {
            pool.close().await;
        }
    }
}

async fn open(path: &Path) -> Result<SqlitePool, String> {
    let owned = path.to_owned();
    let prepared = tokio::task::spawn_blocking(move || create_and_lock(&owned)).await;
    let _first_start = prepared
        .map_err(|e| e.to_string())?
        .map_err(|e| e.to_string())?;

    let options = SqliteConnectOptions::new()
        .filename(path)
        .journal_mode(SqliteJournalMode::Wal)
        // An acknowledged write must be on disk.
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(BUSY_TIMEOUT)
        .disable_statement_logging();
    let mut connection = options.connect().await.map_err(|error| error.to_string())?;
    migrations::apply(&mut connection).await?;
    // One connection: a proxy runs one activation at a time, and SQLite one write.
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .connect_with(options)
        .await;
    connection
        .close()
        .await
        .and(pool)
        .map_err(|error| error.to_string())
}

/// Creates the file for its owner alone, and waits until no other process is migrating it.
fn create_and_lock(path: &Path) -> io::Result<File> {
    if let Some(folder) = path.parent() {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
    }
    let create = |path: &Path| {
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)
    };
    let lock = create(&path.with_added_extension("lock"))?;
    lock.lock()?;
    // Closing any descriptor of an open database would drop SQLite's own locks on it.
    if !path.exists() {
        create(path)?;
    }
    Ok(lock)
}
