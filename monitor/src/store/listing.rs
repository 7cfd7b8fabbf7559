//! The keys that have a value for a reader, in byte order.

use std::collections::VecDeque;

use trapeze_policy::ReadPermit;

use super::{Range, Store, Value, queries};
use crate::database::DatabaseError;

const FACETS_PER_QUERY: usize = 256;
/// After a query that one key has filled, the next ones fetch only this many, until the keys differ again.
const FACETS_WHEN_CROWDED: usize = 4;

/// A `Listing` goes through a range of keys. It holds no lock or snapshot, so a key that is written meanwhile
/// may or may not appear.
#[derive(Debug)]
pub struct Listing<'a> {
    store: &'a Store,
    permit: &'a ReadPermit,
    /// This range of keys has not been given out yet. It can be narrowed between calls.
    pub range: Range,
    peek_bytes: u32,
    fetched: VecDeque<(Vec<u8>, Option<Value>)>,
    has_more: bool,
    facets_per_query: usize,
}

impl Store {
    /// Lists the keys in `range` that the reader may see. Each value is cut off after `peek_bytes`.
    pub fn list<'a>(
        &'a self,
        permit: &'a ReadPermit,
        range: Range,
        peek_bytes: u32,
    ) -> Listing<'a> {
        Listing {
            store: self,
            permit,
            range,
            peek_bytes,
            fetched: VecDeque::new(),
            has_more: true,
            facets_per_query: FACETS_PER_QUERY,
        }
    }
}

impl Listing<'_> {
    pub async fn next(&mut self) -> Result<Option<(Vec<u8>, Value)>, DatabaseError> {
        loop {
            match self.fetched.pop_front() {
                // An older facet of a key that has had its turn.
                Some((key, _)) if key < self.range.from => {}
                Some((key, value)) => {
                    self.range.skip_past(&key);
                    if let Some(value) = value {
                        return Ok(Some((key, value)));
                    }
                }
                None if self.has_more => self.fetch().await?,
                None => return Ok(None),
            }
        }
    }

    async fn fetch(&mut self) -> Result<(), DatabaseError> {
        let Store(database) = self.store;
        let (scopes, peek) = (self.permit.visible(), self.peek_bytes.into());
        let select = queries::in_order(
            database.dialect(),
            scopes,
            &self.range,
            peek,
            self.facets_per_query as i64,
        );
        let rows = database.fetch(select).await?;
        self.has_more = rows.len() == self.facets_per_query;
        for row in rows {
            let value = Value::from_stored(row.integer(1)?, row.bytes(2)?);
            self.fetched.push_back((row.bytes(0)?.into(), value));
        }
        let [first, last] = [self.fetched.front(), self.fetched.back()].map(|it| Some(&it?.0));
        self.facets_per_query = if first == last {
            FACETS_WHEN_CROWDED
        } else {
            FACETS_PER_QUERY
        };
        Ok(())
    }
}
