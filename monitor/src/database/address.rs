//! Where a database is.

use std::fmt;
use std::path::PathBuf;

use sqlx::ConnectOptions;
use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::{DatabaseError, Dialect};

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

    pub fn is_socket(&self) -> bool {
        match self {
            Self::Sqlite(_) => false,
            Self::Postgres(at) => at.get_socket().is_some() || at.get_host().starts_with('/'),
            Self::MySql(at) => at.get_socket().is_some(),
        }
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
            Self::MySql(_) => Dialect::MySql,
        }
    }
}

/// Writes the address without the user and password.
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
