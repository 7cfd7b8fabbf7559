//! The faceted key-value store.
//!
//! A key holds a sequence of labelled writes. A read gives the newest that the reader may see. A
//! write drops those at or above its label and is appended. A delete is a write of "absent".
//!
//! Actions' own keys are UTF-8. Other adapters keep theirs under first bytes that UTF-8 never has.

mod facets;
pub(crate) mod history;
mod listing;
pub(crate) mod loose;
pub(crate) mod pages;
mod queries;
mod rollback;
pub(crate) mod routes;
mod selection;

use bytes::Bytes;
use trapeze_policy::{ReadPermit, WritePermit};

use crate::database::{Database, DatabaseError, Dialect, Lease};
pub use facets::{StoredFacet, Written};
pub use history::Author;
pub use listing::{Listing, Range};
pub use rollback::{Suspect, Undone, Write};

pub const MAX_KEY_BYTES: usize = 1024;
pub const MAX_VALUE_BYTES: usize = 4 << 20;

#[derive(Debug, Clone)]
pub struct Store(pub Database);

/// Its writes go into the history, if it has an author.
#[derive(Debug, Clone, Copy)]
pub struct Writer<'a> {
    database: &'a Database,
    author: Option<Author<'a>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Value {
    pub kind: Kind,
    pub bytes: Bytes,
}

/// The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Json = 1,
    Bytes = 2,
}

const ABSENT: i64 = 0;

impl Value {
    fn from_stored(kind: i64, bytes: &[u8]) -> Option<Self> {
        let kind = [Kind::Json, Kind::Bytes]
            .into_iter()
            .find(|known| *known as i64 == kind)?;
        Some(Self {
            kind,
            bytes: Bytes::copy_from_slice(bytes),
        })
    }
}

/// What one write stores.
#[derive(Clone, Copy)]
struct Facet<'a> {
    kind: i64,
    bytes: &'a [u8],
    blob_id: Option<&'a str>,
}

impl<'a> Facet<'a> {
    fn new(value: Option<&'a Value>, blob_id: Option<&'a str>) -> Self {
        let (kind, bytes) =
            value.map_or((ABSENT, &[][..]), |value| (value.kind as i64, &value.bytes));
        Self {
            kind,
            bytes,
            blob_id,
        }
    }
}

impl Store {
    pub async fn get(
        &self,
        permit: &ReadPermit,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Value>, DatabaseError> {
        read(&mut self.0.lease().await?, permit, key.as_ref()).await
    }

    pub fn writer<'a>(&'a self, author: Option<Author<'a>>) -> Writer<'a> {
        let database = &self.0;
        Writer { database, author }
    }

    /// With no history.
    pub async fn write(
        &self,
        permit: &WritePermit,
        key: &str,
        value: Option<&Value>,
    ) -> Result<(), DatabaseError> {
        self.writer(None).write(permit, key, value).await
    }

    /// With no history.
    pub async fn write_if(
        &self,
        permits: (&ReadPermit, &WritePermit),
        key: &str,
        test: impl FnOnce(Option<&Value>) -> bool,
        value: Option<&Value>,
    ) -> Result<bool, DatabaseError> {
        self.writer(None).write_if(permits, key, test, value).await
    }

    pub(crate) async fn lock<'a>(&'a self, key: &'a [u8]) -> Result<Locked<'a>, DatabaseError> {
        self.writer(None).lock(key).await
    }
}

impl<'a> Writer<'a> {
    /// Writes `value`, or "absent". It is on disk when this returns.
    pub async fn write(
        self,
        permit: &WritePermit,
        key: &str,
        value: Option<&Value>,
    ) -> Result<(), DatabaseError> {
        if self.database.dialect() == Dialect::Postgres {
            let facet = Facet::new(value, None);
            let write =
                queries::write_at_once_in_postgres(permit, key.as_bytes(), facet, self.author);
            if self.database.execute(write).await? > 0 {
                return Ok(());
            }
        }
        self.lock(key.as_bytes())
            .await?
            .write(permit, value, None)
            .await
    }

    /// Writes only if the writer's own view of the key passes `test`, and says whether it did.
    pub async fn write_if(
        self,
        (reader, writer): (&ReadPermit, &WritePermit),
        key: &str,
        test: impl FnOnce(Option<&Value>) -> bool,
        value: Option<&Value>,
    ) -> Result<bool, DatabaseError> {
        let mut locked = self.lock(key.as_bytes()).await?;
        if test(locked.read(reader).await?.as_ref()) {
            locked.write(writer, value, None).await.map(|()| true)
        } else {
            locked.lease.roll_back().await.map(|()| false)
        }
    }

    pub(crate) async fn lock(self, key: &'a [u8]) -> Result<Locked<'a>, DatabaseError> {
        let mut lease = self.database.transaction().await?;
        if let Some(lock) = queries::lock(lease.dialect(), key) {
            lease.execute(lock).await?;
        }
        let author = self.author;
        Ok(Locked { lease, key, author })
    }
}

/// A transaction during which nobody else, at any label, writes one key. It must never wait for
/// sandboxed code.
pub(crate) struct Locked<'a> {
    pub lease: Lease<'a>,
    key: &'a [u8],
    author: Option<Author<'a>>,
}

impl Locked<'_> {
    pub async fn read(&mut self, permit: &ReadPermit) -> Result<Option<Value>, DatabaseError> {
        read(&mut self.lease, permit, self.key).await
    }

    /// Has the blobs of the facets that this write will drop deleted, after the history has let go of them.
    pub async fn loosen_blobs(&mut self, permit: &WritePermit) -> Result<(), DatabaseError> {
        let gone = self.author.map_or_else(loose::now, |it| it.expires / 1000);
        for scope in permit.superseded() {
            let facets = queries::from_facets_of(self.lease.dialect(), scope, self.key);
            self.lease
                .execute(loose::add_those_of(facets, gone))
                .await?;
        }
        Ok(())
    }

    /// Writes and commits.
    pub async fn write(
        mut self,
        permit: &WritePermit,
        value: Option<&Value>,
        blob_id: Option<&str>,
    ) -> Result<(), DatabaseError> {
        let dialect = self.lease.dialect();
        for scope in permit.superseded() {
            if let Some(author) = self.author
                && self
                    .lease
                    .execute(author.keep_facets(dialect, scope, self.key))
                    .await?
                    == 0
            {
                continue;
            }
            self.lease
                .execute(queries::drop_facets(dialect, scope, self.key))
                .await?;
        }
        let facet = Facet::new(value, blob_id);
        self.lease
            .execute(queries::append(dialect, permit, self.key, facet))
            .await?;
        if let Some(author) = self.author {
            self.lease
                .execute(author.sign_facet(permit.label(), self.key))
                .await?;
        }
        self.lease.commit().await
    }
}

async fn read(
    lease: &mut Lease<'_>,
    permit: &ReadPermit,
    key: &[u8],
) -> Result<Option<Value>, DatabaseError> {
    let select = queries::newest(lease.dialect(), permit.visible(), key);
    let rows = lease.fetch(select).await?;
    match rows.iter().max_by_key(|row| row.integer(0).ok()) {
        Some(row) => Ok(Value::from_stored(row.integer(1)?, row.bytes(2)?)),
        None => Ok(None),
    }
}
