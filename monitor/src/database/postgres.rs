//! Connections to PostgreSQL, or to a pooler in front of it.

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, PgConnection, Row};

use super::error::{ErrorClass, OpenError};
use super::keep_alive::KeepAlive;
use super::link::{ConnectHistory, Kind, Link};
use super::migrations::MigrationStarted;
use super::{Connection, migrations};

/// Expands to the settings for a session or a transaction. Every statement is written for one index, so
/// planning it once is enough. A writer that has lost its network must not hold its lock for long.
macro_rules! settings {
    ($scope:literal) => {
        concat!(
            concat!("SET ", $scope, " plan_cache_mode = force_generic_plan;"),
            concat!("SET ", $scope, " enable_seqscan = off;"),
            concat!("SET ", $scope, " jit = off;"),
            concat!(
                "SET ",
                $scope,
                " idle_in_transaction_session_timeout = '15s';"
            ),
        )
    };
}

const SESSION: &str = concat!(
    settings!("SESSION"),
    "SET default_transaction_isolation = 'read committed';"
);
/// This SQL begins a transaction that relies on no setting of the session, and leaves none.
pub(super) const BEGIN_ALONE: &str =
    concat!("BEGIN ISOLATION LEVEL READ COMMITTED;", settings!("LOCAL"));
pub(super) const BEGIN_SNAPSHOT: &str = concat!(
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;",
    settings!("LOCAL"),
    "SET LOCAL idle_in_transaction_session_timeout = 0"
);

/// This SQL selects the name with which the session was started, and the percentage that is taken of the
/// connections of the server, the database or the user, whichever is highest.
const SURVEY: &str = "SELECT (SELECT reset_val FROM pg_settings WHERE name = 'application_name'), greatest(
        100 * count(*) / greatest(1, current_setting('max_connections')::int
            - current_setting('superuser_reserved_connections')::int),
        100 * count(*) FILTER (WHERE datname = current_database())
            / (SELECT datconnlimit FROM pg_database WHERE datname = current_database() AND datconnlimit > 0),
        100 * count(*) FILTER (WHERE usename = session_user)
            / (SELECT rolconnlimit FROM pg_roles WHERE rolname = session_user AND rolconnlimit > 0))
    FROM pg_stat_activity WHERE datid IS NOT NULL";
/// PostgreSQL has `idle_session_timeout` from this version on.
const VERSION_14: u32 = 140_000;

/// Connects, and finds out whether a pooler is in between. A session that was started with a name made up for
/// this connection is this connection's own. A pooler starts its sessions by itself, and can only rename
/// them.
pub(super) async fn open(
    options: &PgConnectOptions,
    known: ConnectHistory,
    migration: &MigrationStarted,
) -> Result<Link, OpenError> {
    // PgBouncer refuses this parameter, and the store has no such numbers.
    let options = options.clone().extra_float_digits(None);
    if !known.is_pooled {
        let id = trapeze_common::random::random_id()
            .map_err(|error| OpenError::new(ErrorClass::Permanent, error));
        let own_name = format!("trapeze {}", id?);
        let named = options.clone().application_name(&own_name);
        let mut connection = named.connect().await?;
        let survey = sqlx::raw_sql(SURVEY).fetch_one(&mut connection).await?;
        if survey.try_get::<&str, _>(0)? == own_name {
            let keep_alive = KeepAlive::new(survey.try_get(1)?, known.was_turned_away);
            let name = options.get_application_name().unwrap_or("trapeze");
            return configure_session(connection, name, keep_alive, known, migration).await;
        }
        connection.close().await?;
    }
    // Without a cache, sqlx names no statement.
    let mut connection = options.statement_cache_capacity(0).connect().await?;
    if !known.is_migrated {
        migrations::apply_to_postgres(&mut connection, BEGIN_ALONE, migration).await?;
    }
    let kind = Kind::Pooler(KeepAlive::new(0, known.was_turned_away));
    Ok(Link::new(Connection::Postgres(connection), kind))
}

async fn configure_session(
    mut connection: PgConnection,
    name: &str,
    keep_alive: KeepAlive,
    known: ConnectHistory,
    migration: &MigrationStarted,
) -> Result<Link, OpenError> {
    if !known.is_migrated {
        migrations::apply_to_postgres(&mut connection, BEGIN_ALONE, migration).await?;
    }
    let name = hex::encode(name);
    let mut session = format!(
        "{SESSION} SELECT set_config('application_name', convert_from(decode('{name}', 'hex'), 'UTF8'), false);"
    );
    if connection.server_version_num() >= Some(VERSION_14) {
        let limit = keep_alive.servers_idle_limit().as_millis();
        session += &format!("SET idle_session_timeout = {limit}");
    }
    let session = sqlx::raw_sql(AssertSqlSafe(session));
    session.execute(&mut connection).await?;
    Ok(Link::new(
        Connection::Postgres(connection),
        Kind::Server(keep_alive),
    ))
}
