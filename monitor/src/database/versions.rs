//! The schema's versions. A released migration is never edited: its checksum is in every database.

use super::Dialect;

pub(super) type Versions = &'static [(&'static str, &'static str)];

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
    ("quotas", include_str!("migrations/sqlite/0006_quotas.sql")),
    (
        "earlier data",
        include_str!("migrations/sqlite/0007_earlier_data.sql"),
    ),
    (
        "count usage",
        include_str!("migrations/sqlite/0008_count_usage.sql"),
    ),
    (
        "call claims",
        include_str!("migrations/sqlite/0009_call_claims.sql"),
    ),
    (
        "tenants",
        include_str!("migrations/sqlite/0010_tenants.sql"),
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
    (
        "quotas",
        include_str!("migrations/postgres/0005_quotas.sql"),
    ),
    (
        "earlier data",
        include_str!("migrations/postgres/0006_earlier_data.sql"),
    ),
    (
        "count usage",
        include_str!("migrations/postgres/0007_count_usage.sql"),
    ),
    (
        "call claims",
        include_str!("migrations/postgres/0008_call_claims.sql"),
    ),
    (
        "tenants",
        include_str!("migrations/postgres/0009_tenants.sql"),
    ),
];
pub(super) const MYSQL: Versions = &[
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
    ("quotas", include_str!("migrations/mysql/0005_quotas.sql")),
    (
        "earlier data",
        include_str!("migrations/mysql/0006_earlier_data.sql"),
    ),
    (
        "count usage",
        include_str!("migrations/mysql/0007_count_usage.sql"),
    ),
    (
        "call claims",
        include_str!("migrations/mysql/0008_call_claims.sql"),
    ),
    ("tenants", include_str!("migrations/mysql/0009_tenants.sql")),
];

impl Dialect {
    /// Returns the statements of a migration that changes only rows, for an import to run again.
    pub(crate) fn statements_of(self, migration: &str) -> impl Iterator<Item = &'static str> {
        let versions = match self {
            Self::Sqlite => SQLITE,
            Self::Postgres => POSTGRES,
            Self::MySql => MYSQL,
        };
        let named = versions.iter().filter(move |(name, _)| *name == migration);
        named.flat_map(|(_, text)| text.split_terminator(";\n"))
    }
}
