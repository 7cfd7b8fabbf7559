//! The schema's versions. A released migration is never edited: its checksum is in every database.

use sqlx::SqlStr;
use sqlx::migrate::{Migrate, MigrateError, Migration, MigrationType, Migrator};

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
];
pub(super) const POSTGRES: Versions = &[("all", include_str!("migrations/postgres/0001_all.sql"))];
pub(super) const MYSQL: Versions = &[("all", include_str!("migrations/mysql/0001_all.sql"))];

/// On a server, sqlx holds a lock meanwhile, so first starts may race.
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
