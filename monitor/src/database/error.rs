//! What went wrong with a database, and whether waiting can help.

use std::io::ErrorKind;

use sqlx::migrate::MigrateError;
use sqlx::mysql::MySqlDatabaseError;
use sqlx::sqlite::SqliteError;
use trapeze_common::BoxError;

/// A pooler says with these messages that it is full. PgBouncer gives all its errors one code, so only its
/// words tell them apart.
const POOLER_IS_FULL: [&str; 2] = ["no more connections allowed", "connections exceeded"];
const POOLER_LACKS_A_SERVER: [&str; 7] = [
    "cannot connect to server",
    "login has been failing",
    "conn crashed",
    "timeout",
    "shutting down",
    "database is disabled",
    "does not allow connections",
];

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    /// The store's address is not valid. It is left out of the text, as it may hold a password.
    #[error(
        "the store's address must be sqlite://PATH with no ?options, \
         postgres://USER:PASSWORD@HOST/NAME or mysql://USER:PASSWORD@HOST/NAME, with the password percent-encoded"
    )]
    Address,
    #[error("cannot open the store {place:?}: {cause}")]
    Open {
        place: String,
        cause: BoxError,
        is_retryable: bool,
    },
    #[error("the store failed: {0}")]
    Query(#[from] sqlx::Error),
}

impl DatabaseError {
    pub fn is_duplicate(&self) -> bool {
        matches!(self, Self::Query(sqlx::Error::Database(error)) if error.is_unique_violation())
    }

    /// Says whether the store is down, silent, full or locked just now. A wrong address, login or
    /// certificate, or a schema that is too new, needs the operator instead.
    pub fn is_unreachable(&self) -> bool {
        match self {
            Self::Address => false,
            Self::Open { is_retryable, .. } => *is_retryable,
            Self::Query(error) => ErrorClass::of(error).is_retryable(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ErrorClass {
    /// Another process has SQLite's lock. Nothing was done.
    Locked,
    /// The server has no connection to spare.
    Full,
    /// The server had ended the connection for being idle. Nothing was done.
    IdleClosed,
    Unreachable,
    /// A file is missing, such as a certificate.
    NoFile,
    Permanent,
}

impl ErrorClass {
    pub fn is_retryable(self) -> bool {
        !matches!(self, Self::NoFile | Self::Permanent)
    }

    pub fn of(error: &sqlx::Error) -> Self {
        match error {
            sqlx::Error::Io(error) => match error.kind() {
                // The first is how a bad certificate arrives.
                ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::PermissionDenied => {
                    Self::Permanent
                }
                ErrorKind::NotFound => Self::NoFile,
                _ => Self::Unreachable,
            },
            sqlx::Error::Database(error) => Self::of_refusal(&**error),
            _ => Self::Permanent,
        }
    }

    fn of_refusal(error: &dyn sqlx::error::DatabaseError) -> Self {
        if let Some(error) = error.try_downcast_ref::<MySqlDatabaseError>() {
            return match error.number() {
                // The limits of the server and of the user.
                1040 | 1203 | 1226 => Self::Full,
                4031 => Self::IdleClosed,
                // A shutdown, a lack of threads, and a connection that was killed.
                1053 | 1135 | 1927 => Self::Unreachable,
                _ => Self::Permanent,
            };
        }
        let code = error.code().unwrap_or_default();
        if error.try_downcast_ref::<SqliteError>().is_some() {
            // The low byte of every kind of SQLITE_BUSY.
            return match code.parse::<u32>().map(|code| code & 0xff) {
                Ok(5) => Self::Locked,
                _ => Self::Permanent,
            };
        }
        let says = |any: &[&str]| any.iter().any(|words| error.message().contains(words));
        match &*code {
            "53300" => Self::Full,
            "57P05" => Self::IdleClosed,
            "08P01" if says(&POOLER_IS_FULL) => Self::Full,
            "08P01" if says(&POOLER_LACKS_A_SERVER) => Self::Unreachable,
            // A shutdown, a crash, a start, a transaction left idle, and failed connections.
            "57P01" | "57P02" | "57P03" | "25P03" | "08000" | "08001" | "08003" | "08006" => {
                Self::Unreachable
            }
            _ => Self::Permanent,
        }
    }
}

/// An `OpenError` says why a database could not be opened.
#[derive(Debug)]
pub(super) struct OpenError {
    pub class: ErrorClass,
    pub cause: BoxError,
}

impl OpenError {
    pub fn new(class: ErrorClass, cause: impl Into<BoxError>) -> Self {
        let cause = cause.into();
        Self { class, cause }
    }
}

impl From<sqlx::Error> for OpenError {
    fn from(error: sqlx::Error) -> Self {
        Self::new(ErrorClass::of(&error), error)
    }
}

impl From<MigrateError> for OpenError {
    fn from(error: MigrateError) -> Self {
        match &error {
            MigrateError::VersionMissing(version) => Self::new(
                ErrorClass::Permanent,
                format!(
                    "its schema is version {version}, which a newer Trapeze wrote; upgrade Trapeze"
                ),
            ),
            MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _) => {
                Self::new(ErrorClass::of(cause), error)
            }
            _ => Self::new(ErrorClass::Permanent, error),
        }
    }
}
