//! The schema's versions. A released migration is never edited: its checksum is in every database.

use sqlx::migrate::{Migrate, MigrateError, Migration, MigrationType, Migrator};
use sqlx::{MySqlConnection, SqlStr};

type Versions = &'static [(&'static str, &'static str)];

pub(super) const SQLITE: Versions = &[
    (
        "facets and users",
        include_str!("migrations/sqlite/0001_facets_and_users.sql"),
    ),
    (
        "blobs and listing",
        include_str!("migrations/sqlite/0002_blobs_and_listing.sql"),
    ),
    ("calls", include_str!("migrations/sqlite/0003_calls.sql")),
    (
        "streams and workflows",
        include_str!("migrations/sqlite/0004_streams_and_workflows.sql"),
    ),
    (
        "operations",
        include_str!("migrations/sqlite/0005_operations.sql"),
    ),
];
pub(super) const POSTGRES: Versions = &[
    ("all", include_str!("migrations/postgres/0001_all.sql")),
    ("calls", include_str!("migrations/postgres/0002_calls.sql")),
    (
        "streams and workflows",
        include_str!("migrations/postgres/0003_streams_and_workflows.sql"),
    ),
    (
        "operations",
        include_str!("migrations/postgres/0004_operations.sql"),
    ),
];
const MYSQL: Versions = &[
    ("all", include_str!("migrations/mysql/0001_all.sql")),
    ("calls", include_str!("migrations/mysql/0002_calls.sql")),
    (
        "streams and workflows",
        include_str!("migrations/mysql/0003_streams_and_workflows.sql"),
    ),
    (
        "operations",
        include_str!("migrations/mysql/0004_operations.sql"),
    ),
];

/// sqlx's own lock has a time-out that MariaDB takes for an error, and then goes on without.
pub(super) async fn apply_to_mysql(connection: &mut MySqlConnection) -> Result<(), String> {
    const LOCK: &str = "SELECT GET_LOCK(concat('trapeze ', md5(database())), 30)";
    let locked: sqlx::Result<Option<i64>> =
        sqlx::query_scalar(LOCK).fetch_one(&mut *connection).await;
    if locked.map_err(|error| error.to_string())? != Some(1) {
        return Err(
            "another process has been migrating it for too long, or the address names no database"
                .into(),
        );
    }
    // A migration that was cut short is run again. On a first start there is no such table.
    let _ = sqlx::raw_sql("DELETE FROM _sqlx_migrations WHERE NOT success")
        .execute(&mut *connection)
        .await;
    apply(MYSQL, connection).await?;
    let released = sqlx::raw_sql("DO RELEASE_ALL_LOCKS()")
        .execute(connection)
        .await;
    released.map(drop).map_err(|error| error.to_string())
}

/// On PostgreSQL, sqlx holds a lock meanwhile, so first starts may race.
pub(super) async fn apply(versions: Versions, connection: &mut impl Migrate) -> Result<(), String> {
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
    let migrator = Migrator::with_migrations(migrations.collect());
    let applied = migrator.run_direct(None, connection, false).await;
    applied.map_err(|error| match error {
        MigrateError::VersionMissing(version) => {
            format!("its schema is version {version}, which a newer Trapeze wrote; upgrade Trapeze")
        }
        other => other.to_string(),
    })
}
