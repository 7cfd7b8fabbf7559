//! Brings a database's schema up to date. Every release takes the same lock for that, so first starts
//! may race.

use std::sync::atomic::{AtomicBool, Ordering};

use crc_fast::CrcAlgorithm::Crc32IsoHdlc;
use md5::{Digest, Md5};
use sqlx::migrate::{Migrate, Migration, MigrationType, Migrator};
use sqlx::{Connection, MySqlConnection, PgConnection, SqlStr, SqliteConnection};

use super::error::{ErrorClass, OpenError};
use super::versions::{MYSQL, POSTGRES, SQLITE, Versions};

/// A `MigrationStarted` says whether an attempt to connect has got as far as a migration.
#[derive(Default)]
pub(super) struct MigrationStarted(AtomicBool);

impl MigrationStarted {
    pub fn begin(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn has_begun(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Migrates an SQLite database. The caller must hold the lock.
pub(super) async fn apply_to_sqlite(connection: &mut SqliteConnection) -> Result<(), OpenError> {
    Ok(migrator(SQLITE).run_direct(None, connection, false).await?)
}

/// Migrates a PostgreSQL database. All is done in transactions that start with `begin`, which a pooler keeps
/// on one session.
pub(super) async fn apply_to_postgres(
    connection: &mut PgConnection,
    begin: &'static str,
    migration: &MigrationStarted,
) -> Result<(), OpenError> {
    let migrator = migrator(POSTGRES);
    let mut look = connection.begin_with(begin).await?;
    let is_current = is_current(&migrator, &mut *look).await;
    look.rollback().await?;
    if is_current {
        return Ok(());
    }
    migration.begin();
    let mut change = connection.begin_with(begin).await?;
    let name = sqlx::query_scalar("SELECT current_database()::text");
    let name: String = name.fetch_one(&mut *change).await?;
    // The number that sqlx locks for a whole session, as earlier releases let it.
    let key = 0x3d32_ad9e * crc_fast::checksum(Crc32IsoHdlc, name.as_bytes()).cast_signed();
    let lock = sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(key);
    lock.execute(&mut *change).await?;
    migrator.run_direct(None, &mut *change, false).await?;
    Ok(change.commit().await?)
}

/// Migrates a MySQL database under a lock of its own. sqlx's has a timeout that MariaDB takes for an error,
/// and then goes on without.
pub(super) async fn apply_to_mysql(
    connection: &mut MySqlConnection,
    migration: &MigrationStarted,
) -> Result<(), OpenError> {
    let migrator = migrator(MYSQL);
    if is_current(&migrator, connection).await {
        return Ok(());
    }
    let name = sqlx::query_scalar("SELECT CAST(database() AS BINARY)");
    let name: Option<Vec<u8>> = name.fetch_one(&mut *connection).await?;
    let name =
        name.ok_or_else(|| OpenError::new(ErrorClass::Permanent, "the address names no database"))?;
    // MySQL 9 has no md5() of its own.
    let key = format!("trapeze {}", hex::encode(Md5::digest(name)));
    let lock = sqlx::query_scalar("SELECT GET_LOCK(?, 25)").bind(key);
    let locked: Option<i64> = lock.fetch_one(&mut *connection).await?;
    if locked != Some(1) {
        let cause = "another process has been migrating it for too long";
        return Err(OpenError::new(ErrorClass::Unreachable, cause));
    }
    migration.begin();
    // A migration that was cut short is run again. On a first start there is no such table.
    let _ = sqlx::raw_sql("DELETE FROM _sqlx_migrations WHERE NOT success")
        .execute(&mut *connection)
        .await;
    migrator.run_direct(None, connection, false).await?;
    let release = sqlx::raw_sql("DO RELEASE_ALL_LOCKS()");
    Ok(release.execute(connection).await.map(drop)?)
}

/// Says whether every migration has been applied. It takes no lock, so proxies that start together do not
/// wait for each other.
async fn is_current(migrator: &Migrator, connection: &mut impl Migrate) -> bool {
    let table = &migrator.table_name;
    let Ok(applied) = connection.list_applied_migrations(table).await else {
        return false;
    };
    let applied = applied.iter().map(|it| (it.version, &it.checksum));
    applied.eq(migrator.iter().map(|it| (it.version, &it.checksum)))
        && matches!(connection.dirty_version(table).await, Ok(None))
}

fn migrator(versions: Versions) -> Migrator {
    let migrations = (1..).zip(versions).map(|(version, &(description, sql))| {
        let sql = SqlStr::from_static(sql);
        Migration::new(
            version,
            description.into(),
            MigrationType::Simple,
            sql,
            false,
        )
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.set_locking(false);
    migrator
}
