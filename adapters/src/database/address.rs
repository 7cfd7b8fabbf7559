//! Where a database is, and how to open a connection to it.

use std::fmt;
use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use url::Url;

use super::{Connection, DatabaseError, Dialect, migrations};

/// How long a write waits for another process's.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// Every statement is written for one index, so planning it once is enough. A writer that has lost
/// its network must not hold its lock for long.
const POSTGRES_SESSION: &str = "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; \
    SET jit = off; SET default_transaction_isolation = 'read committed'; \
    SET idle_in_transaction_session_timeout = '15s'";
/// The same for such a writer. By default a sort would look at only the start of a long key.
const MYSQL_SESSION: &str = "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; \
    SET sql_mode = 'STRICT_ALL_TABLES', autocommit = 1, wait_timeout = 30, max_sort_length = 2048";

pub(super) enum Address {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
    MySql(Box<MySqlConnectOptions>),
}

impl Address {
    pub fn parse(text: &str) -> Result<Self, DatabaseError> {
        if let Some(path) = text.strip_prefix("sqlite://") {
            // Other tools put options there, and a store of that name would be a new, empty one.
            let path = std::path::absolute(path)
                .ok()
                .filter(|_| !path.contains('?'));
            return path.map(Self::Sqlite).ok_or(DatabaseError::Address);
        }
        let url = Url::parse(text).map_err(|_| DatabaseError::Address)?;
        // An unescaped character has cut the password short, and the rest would be printed.
        if url.path().contains('@')
            || url.fragment().is_some()
            || url.query_pairs().any(|(name, _)| name.contains('@'))
        {
            return Err(DatabaseError::Address);
        }
        let names_mode = url
            .query_pairs()
            .any(|(name, _)| name == "sslmode" || name == "ssl-mode");
        let must_verify = |host: &str| !names_mode && !is_on_this_machine(host);
        let unusable = |_| DatabaseError::Address;
        match url.scheme() {
            "postgres" | "postgresql" => {
                let mut options = PgConnectOptions::from_url(&url).map_err(unusable)?;
                if must_verify(options.get_host()) && options.get_socket().is_none() {
                    options = options.ssl_mode(PgSslMode::VerifyFull);
                }
                Ok(Self::Postgres(options.disable_statement_logging().into()))
            }
            "mysql" | "mariadb" => {
                let mut options = MySqlConnectOptions::from_url(&url).map_err(unusable)?;
                if must_verify(options.get_host()) && options.get_socket().is_none() {
                    options = options.ssl_mode(MySqlSslMode::VerifyIdentity);
                }
                Ok(Self::MySql(options.disable_statement_logging().into()))
            }
            _ => Err(DatabaseError::Address),
        }
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
            Self::MySql(_) => Dialect::MySql,
        }
    }

    pub async fn connect(&self) -> Result<Connection, sqlx::Error> {
        Ok(match self {
            Self::Sqlite(path) => {
                let options = SqliteConnectOptions::new()
                    .filename(path)
                    .journal_mode(SqliteJournalMode::Wal)
                    // An acknowledged write must be on disk.
                    .synchronous(SqliteSynchronous::Full)
                    .busy_timeout(BUSY_TIMEOUT)
                    .disable_statement_logging();
                Connection::Sqlite(options.connect().await?)
            }
            Self::Postgres(options) => {
                let mut connection = options.connect().await?;
                sqlx::raw_sql(POSTGRES_SESSION)
                    .execute(&mut connection)
                    .await?;
                Connection::Postgres(connection)
            }
            Self::MySql(options) => {
                let mut connection = options.connect().await?;
                sqlx::raw_sql(MYSQL_SESSION)
                    .execute(&mut connection)
                    .await?;
                Connection::MySql(connection)
            }
        })
    }

    /// Connects, and brings the schema up to date.
    pub async fn open(&self) -> Result<Connection, String> {
        let _first_start = match self {
            Self::Sqlite(path) => {
                let path = path.clone();
                let locked = tokio::task::spawn_blocking(move || create_and_lock(&path)).await;
                Some(
                    locked
                        .map_err(|e| e.to_string())?
                        .map_err(|e| e.to_string())?,
                )
            }
            _ => None,
        };
        let mut connection = self.connect().await.map_err(|error| error.to_string())?;
        match &mut connection {
            Connection::Sqlite(inner) => migrations::apply(migrations::SQLITE, inner).await,
            Connection::Postgres(inner) => migrations::apply(migrations::POSTGRES, inner).await,
            Connection::MySql(inner) => migrations::apply_to_mysql(inner).await,
        }?;
        Ok(connection)
    }
}

/// Without the user and password.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, host, port, name) = match self {
            Self::Sqlite(path) => return path.display().fmt(f),
            Self::Postgres(at) => ("postgres", at.get_host(), at.get_port(), at.get_database()),
            Self::MySql(at) => ("mysql", at.get_host(), at.get_port(), at.get_database()),
        };
        write!(f, "{scheme}://{host}:{port}/{}", name.unwrap_or_default())
    }
}

fn is_on_this_machine(host: &str) -> bool {
    host.starts_with('/') || trapeze_policy::is_loopback(host)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_elsewhere_must_prove_its_name_unless_the_address_says_otherwise() {
        let verifies = |text| match Address::parse(text).unwrap() {
            Address::Postgres(options) => matches!(options.get_ssl_mode(), PgSslMode::VerifyFull),
            Address::MySql(options) => {
                matches!(options.get_ssl_mode(), MySqlSslMode::VerifyIdentity)
            }
            Address::Sqlite(_) => false,
        };
        for text in [
            "postgres://db.example/x",
            "mysql://u:p@192.0.2.1/x",
            "postgres://localhost/x?host=db.example",
        ] {
            assert!(verifies(text), "{text}");
        }
        for text in [
            "postgres://127.0.0.1/x",
            "mysql://localhost/x",
            "postgres://db.example/x?sslmode=disable",
        ] {
            assert!(!verifies(text), "{text}");
        }
    }
}
