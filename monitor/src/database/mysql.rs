//! Connections to MySQL and MariaDB.

use sqlx::mysql::MySqlConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Row};

use super::error::OpenError;
use super::keep_alive::KeepAlive;
use super::link::{ConnectHistory, Kind, Link};
use super::migrations::MigrationStarted;
use super::{Connection, migrations};

/// These statements set up a new connection. By default a sort would look at only the start of a long key.
/// The two rows are the connections that are allowed, and those that are taken.
const SESSION: &str = "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; \
    SET sql_mode = 'STRICT_ALL_TABLES', autocommit = 1, wait_timeout = 30, max_sort_length = 2048; \
    SELECT '', concat(least(@@max_connections, coalesce(nullif(@@max_user_connections, 0), @@max_connections))); \
    SHOW GLOBAL STATUS LIKE 'Threads_connected'";

// One setting limits the silence both within transactions and between them. A writer that has lost its
// network must not hold its lock for long, but may pause for longer than an idle connection.
pub(super) const BEGIN: &str = "SET wait_timeout = 30; BEGIN";
pub(super) const BEGIN_SNAPSHOT: &str = "SET wait_timeout = 30; \
    SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY";
pub(super) const COMMIT: &str = "COMMIT; SET wait_timeout = @idle_limit";
pub(super) const ROLLBACK: &str = "ROLLBACK; SET wait_timeout = @idle_limit";

pub(super) async fn open(
    options: &MySqlConnectOptions,
    known: ConnectHistory,
    migration: &MigrationStarted,
) -> Result<Link, OpenError> {
    let mut connection = options.connect().await?;
    let survey = sqlx::raw_sql(SESSION).fetch_all(&mut connection).await?;
    let number = |row: usize| {
        let text: &str = survey.get(row)?.try_get_unchecked(1).ok()?;
        text.parse::<i64>().ok()
    };
    let share = |(allowed, taken): (i64, i64)| taken.saturating_mul(100).checked_div(allowed);
    let percent_taken = number(0).zip(number(1)).and_then(share);
    let keep_alive = KeepAlive::new(percent_taken.unwrap_or(100), known.was_turned_away);
    if !known.is_migrated {
        migrations::apply_to_mysql(&mut connection, migration).await?;
    }
    let seconds = keep_alive.servers_idle_limit().as_millis().div_ceil(1000);
    let limit = format!("SET @idle_limit = {seconds}, wait_timeout = {seconds}");
    let limit = sqlx::raw_sql(AssertSqlSafe(limit));
    limit.execute(&mut connection).await?;
    Ok(Link::new(
        Connection::MySql(connection),
        Kind::Server(keep_alive),
    ))
}
