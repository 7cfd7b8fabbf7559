//! The schema's versions. A released migration is never edited: its checksum is in every database.

use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{SqlStr, SqliteConnection};

const SQLITE: [(&str, &str); 1] = [(
    "facets and users",
    include_str!("migrations/sqlite/0001_facets_and_users.sql"),
)];

pub(super) async fn apply(connection: &mut SqliteConnection) -> Result<(), String> {
    let migrations = (1..).zip(SQLITE).map(|(version, (description, sql))| {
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
    migrator
        .run_direct(None, connection, false)
        .await
        .map_err(|error| match error {
            MigrateError::VersionMissing(version) => {
                format!(
                    "its schema is version {version}, which a newer Trapeze wrote; upgrade Trapeze"
                )
            }
            other => other.to_string(),
        })
}
