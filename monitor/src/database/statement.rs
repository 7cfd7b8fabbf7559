//! SQL with `?` placeholders, and rows, that are the same on all three databases.

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use sqlx::mysql::MySqlRow;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{
    AssertSqlSafe, Connection as _, MySqlConnection, PgConnection, Row as _, SqliteConnection,
};

use trapeze_policy::StoredLabel;

use super::{DatabaseError, Dialect};

#[derive(Debug)]
pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
    MySql(MySqlConnection),
}

/// A `Statement` holds SQL with its arguments. Its text is made only of `'static` pieces, so no user's text
/// can become SQL.
#[derive(Debug, Default)]
pub struct Statement<'a> {
    text: String,
    arguments: Vec<Argument<'a>>,
}

#[derive(Debug, Clone)]
pub enum Argument<'a> {
    Integer(i64),
    /// The argument is text, which the servers keep as bytes.
    Text(Option<&'a str>),
    /// The argument is text that was made for the statement.
    Made(String),
    Bytes(Option<&'a [u8]>),
}

macro_rules! arguments {
    ($($kind:ty => $make:expr),*) => {$(
        impl<'a> From<$kind> for Argument<'a> {
            fn from(value: $kind) -> Self {
                $make(value)
            }
        }
    )*};
}

arguments! {
    i64 => Argument::Integer,
    String => Argument::Made,
    &'a str => |text| Argument::Text(Some(text)),
    &'a StoredLabel => |label: &'a StoredLabel| Argument::Text(Some(label.as_str())),
    Option<&'a str> => Argument::Text,
    &'a [u8] => |bytes| Argument::Bytes(Some(bytes)),
    Option<&'a [u8]> => Argument::Bytes
}

/// `sql!("… ? …", a, b)` is a statement with its arguments.
#[macro_export]
macro_rules! sql {
    ($text:expr $(, $argument:expr)* $(,)?) => {
        $crate::database::Statement::new($text, [$($crate::database::Argument::from($argument)),*])
    };
}

impl<'a> Statement<'a> {
    pub fn new<const N: usize>(text: &'static str, arguments: [Argument<'a>; N]) -> Self {
        Self {
            text: text.into(),
            arguments: arguments.into(),
        }
    }

    pub fn then(mut self, rest: Self) -> Self {
        self.text.push_str(&rest.text);
        self.arguments.extend(rest.arguments);
        self
    }

    pub fn join(parts: impl IntoIterator<Item = Self>, between: &'static str) -> Self {
        let joined = parts
            .into_iter()
            .reduce(|all, next| all.then(sql!(between)).then(next));
        joined.unwrap_or_default()
    }

    pub(super) fn only_reads(&self) -> bool {
        self.text.starts_with("SELECT")
    }

    fn numbered(&self) -> String {
        let mut pieces = self.text.split('?');
        let first = pieces.next().unwrap_or_default().to_owned();
        pieces.zip(1..).fold(first, |text, (piece, number)| {
            text + "$" + &number.to_string() + piece
        })
    }
}

/// Builds an SQL parameter that an index is searched by. SQLite gets a subquery: with a bare parameter, it
/// would plan the statement again each time it is run.
pub(crate) fn operand<'a>(dialect: Dialect, value: impl Into<Argument<'a>>) -> Statement<'a> {
    match dialect {
        Dialect::Sqlite => Statement::new("(SELECT ?)", [value.into()]),
        _ => Statement::new("?", [value.into()]),
    }
}

/// Expands to the same code for each driver's own types.
macro_rules! on_each {
    ($value:expr, $kind:ident, |$inner:ident| $work:expr) => {
        match $value {
            $kind::Sqlite($inner) => $work,
            $kind::Postgres($inner) => $work,
            $kind::MySql($inner) => $work,
        }
    };
}

macro_rules! bound {
    ($statement:expr, $text:expr, $encode_text:expr) => {
        $statement
            .arguments
            .iter()
            .fold(
                sqlx::query(AssertSqlSafe($text)),
                |query, argument| match *argument {
                    Argument::Integer(number) => query.bind(number),
                    Argument::Text(text) => query.bind(text.map($encode_text)),
                    Argument::Made(ref text) => query.bind(Some(text.as_str()).map($encode_text)),
                    Argument::Bytes(bytes) => query.bind(bytes),
                },
            )
    };
}

macro_rules! run {
    ($connection:expr, $statement:ident, $method:ident, $sqlite:expr, $postgres:expr, $mysql:expr) => {
        match $connection {
            Connection::Sqlite(inner) => {
                bound!($statement, $statement.text.as_str(), std::convert::identity)
                    .$method(inner)
                    .await
                    .map($sqlite)
            }
            Connection::Postgres(inner) => bound!($statement, $statement.numbered(), str::as_bytes)
                .$method(inner)
                .await
                .map($postgres),
            Connection::MySql(inner) => bound!($statement, $statement.text.as_str(), str::as_bytes)
                .$method(inner)
                .await
                .map($mysql),
        }
    };
}

impl Connection {
    pub(super) async fn fetch(&mut self, statement: &Statement<'_>) -> sqlx::Result<Vec<Row>> {
        fn wrap<T>(each: fn(T) -> Row) -> impl FnOnce(Vec<T>) -> Vec<Row> {
            move |rows| rows.into_iter().map(each).collect()
        }
        run!(
            self,
            statement,
            fetch_all,
            wrap(Row::Sqlite),
            wrap(Row::Postgres),
            wrap(Row::MySql)
        )
    }

    pub(super) fn stream<'a>(
        &'a mut self,
        statement: &'a Statement<'a>,
    ) -> BoxStream<'a, sqlx::Result<Row>> {
        let text = statement.text.as_str();
        match self {
            Self::Sqlite(inner) => (bound!(statement, text, std::convert::identity).fetch(inner))
                .map(|row| row.map(Row::Sqlite))
                .boxed(),
            Self::Postgres(inner) => (bound!(statement, statement.numbered(), str::as_bytes)
                .fetch(inner))
            .map(|row| row.map(Row::Postgres))
            .boxed(),
            Self::MySql(inner) => (bound!(statement, text, str::as_bytes).fetch(inner))
                .map(|row| row.map(Row::MySql))
                .boxed(),
        }
    }

    /// Runs a statement, and returns how many rows it matched.
    pub(super) async fn execute(&mut self, statement: &Statement<'_>) -> sqlx::Result<u64> {
        run!(
            self,
            statement,
            execute,
            |done| done.rows_affected(),
            |done| done.rows_affected(),
            |done| done.rows_affected()
        )
    }

    /// Runs SQL without preparing it, for what MySQL cannot prepare.
    pub(super) async fn command(&mut self, text: &'static str) -> sqlx::Result<()> {
        on_each!(self, Self, |inner| sqlx::raw_sql(text)
            .execute(inner)
            .await
            .map(drop))
    }

    pub(super) async fn ping(&mut self) -> sqlx::Result<()> {
        on_each!(self, Self, |inner| inner.ping().await)
    }

    pub(super) async fn close(self) -> sqlx::Result<()> {
        on_each!(self, Self, |inner| inner.close().await)
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
    MySql(MySqlRow),
}

impl Row {
    pub fn integer(&self, column: usize) -> Result<i64, DatabaseError> {
        Ok(on_each!(self, Self, |row| row.try_get_unchecked(column))?)
    }

    pub fn optional_bytes(&self, column: usize) -> Result<Option<&[u8]>, DatabaseError> {
        Ok(on_each!(self, Self, |row| row.try_get_unchecked(column))?)
    }

    /// Returns a column's bytes. NULL counts as empty, as SQLite gives it for a part of no bytes.
    pub fn bytes(&self, column: usize) -> Result<&[u8], DatabaseError> {
        self.optional_bytes(column).map(Option::unwrap_or_default)
    }

    pub fn optional_text(&self, column: usize) -> Result<Option<String>, DatabaseError> {
        let bytes = self.optional_bytes(column)?;
        Ok(bytes.map(|bytes| String::from_utf8_lossy(bytes).into()))
    }

    pub fn label(&self, column: usize) -> Result<StoredLabel, DatabaseError> {
        self.text(column).map(Into::into)
    }

    pub fn text(&self, column: usize) -> Result<String, DatabaseError> {
        self.optional_text(column).map(Option::unwrap_or_default)
    }
}

opaque_debug!(Row);
