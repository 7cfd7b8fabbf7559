//! Connections to SQLite, whose statements run on a thread of their own and can be stopped.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection as _, SqliteConnection};

use super::error::{ErrorClass, OpenError};
use super::link::{ConnectHistory, Interrupt, Kind, Link};
use super::{Connection, migrations};

/// SQLite itself waits this long for a lock. Nothing can stop that wait, so it is short, and the lease
/// repeats it.
const BUSY_TIMEOUT: Duration = Duration::from_millis(20);
const STEPS_BETWEEN_CHECKS: i32 = 1000;
/// These settings make a new connection put every acknowledged write on disk.
const SESSION: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";

/// Opens the file, and migrates it if need be. It holds no lock when it returns, even after a failure.
pub(super) async fn open(path: PathBuf, known: ConnectHistory) -> Result<Link, OpenError> {
    let first_start = (!known.is_migrated).then(|| create_and_lock(&path));
    let _first_start = first_start.transpose().map_err(|error| match error {
        TryLockError::WouldBlock => OpenError::new(
            ErrorClass::Locked,
            "another process has been migrating it for too long",
        ),
        TryLockError::Error(error) => OpenError::new(ErrorClass::Permanent, error),
    })?;
    let options = SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(BUSY_TIMEOUT)
        .disable_statement_logging();
    let mut connection = options.connect().await?;
    match prepare(&mut connection, known).await {
        Ok(interrupt) => Ok(Link::new(
            Connection::Sqlite(connection),
            Kind::File(interrupt),
        )),
        Err(failure) => {
            let _ = connection.close().await;
            Err(failure)
        }
    }
}

async fn prepare(
    connection: &mut SqliteConnection,
    known: ConnectHistory,
) -> Result<Interrupt, OpenError> {
    sqlx::raw_sql(SESSION).execute(&mut *connection).await?;
    if !known.is_migrated {
        migrations::apply_to_sqlite(connection).await?;
    }
    let interrupt = Interrupt::default();
    let flag = interrupt.clone();
    let may_go_on = move || !flag.is_set();
    (connection.lock_handle().await?).set_progress_handler(STEPS_BETWEEN_CHECKS, may_go_on);
    Ok(interrupt)
}

/// Waits for an interrupted statement to end, and undoes its transaction.
pub(super) async fn recover(mut link: Link) -> Result<Link, OpenError> {
    link.connection.ping().await?;
    if let Kind::File(interrupt) = &link.kind {
        interrupt.set(false);
    }
    // SQLite may have undone it already. A savepoint begins one if there is none, and takes no lock.
    match link.connection.command("SAVEPOINT s; ROLLBACK").await {
        Ok(()) => Ok(link),
        Err(error) => {
            link.close().await;
            Err(error.into())
        }
    }
}

/// Creates the file for its owner alone. No other process migrates it while the result is kept.
fn create_and_lock(path: &Path) -> Result<File, TryLockError> {
    if let Some(folder) = path.parent() {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
        created.map_err(TryLockError::Error)?;
    }
    let create = |path: &Path| {
        let mut options = OpenOptions::new();
        let opened = options.append(true).create(true).mode(0o600).open(path);
        opened.map_err(TryLockError::Error)
    };
    let lock = create(&path.with_added_extension("lock"))?;
    lock.try_lock()?;
    // Closing any descriptor of an open database would drop SQLite's own locks on it.
    if !path.exists() {
        create(path)?;
    }
    Ok(lock)
}
