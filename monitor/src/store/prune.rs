//! Removes facets that no action can delete, for the operator.

use super::rollback::FacetId;
use super::usage::{self, DATA, SPARE, Tally};
use super::{Locked, Store, queries};
use crate::database::{DatabaseError, Row, Statement, operand};
use crate::sql;

impl Store {
    /// Removes the deletes that have nothing left to hide, even after a rollback. Gives their number.
    pub async fn prune_deletes(&self) -> Result<u64, DatabaseError> {
        let those = sql!(
            "kind < 0 AND NOT EXISTS \
             (SELECT 1 FROM facets AS other WHERE other.store_key = facets.store_key AND other.kind > 0)"
        );
        let mut count = 0;
        for (key, place) in self.find(those, |_| true).await? {
            let mut locked = self.lock(&key).await?;
            let values = queries::newest_value(self.0.dialect(), &key, sql!(""));
            let earlier = sql!(
                "SELECT position FROM dropped_facets WHERE store_key = ? AND kind > 0 LIMIT 1",
                &*key
            );
            if locked.lease.fetch(values).await?.is_empty()
                && locked.lease.fetch(earlier).await?.is_empty()
            {
                count += locked.prune(&place).await?;
            } else {
                locked.lease.roll_back().await?;
            }
        }
        Ok(count)
    }

    /// Removes the values that are `unwanted`, among those whose keys begin with `first_byte`. They must
    /// have no blobs.
    pub(crate) async fn prune_values(
        &self,
        first_byte: u8,
        unwanted: impl Fn(&[u8]) -> bool,
    ) -> Result<u64, DatabaseError> {
        let (dialect, from, until) = (self.0.dialect(), [first_byte], [first_byte + 1]);
        let those = [
            sql!("kind > 0 AND store_key >="),
            operand(dialect, &from[..]),
            sql!("AND store_key <"),
            operand(dialect, &until[..]),
        ];
        let mut count = 0;
        for (key, place) in self.find(Statement::join(those, " "), unwanted).await? {
            count += self.lock(&key).await?.prune(&place).await?;
        }
        Ok(count)
    }

    /// Finds the key and place of each facet that meets `condition`, and whose value passes `test`.
    async fn find(
        &self,
        condition: Statement<'_>,
        test: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<(Vec<u8>, FacetId)>, DatabaseError> {
        let select =
            sql!("SELECT label_stem, label_id, position, store_key, value FROM facets WHERE ");
        let mut found = Vec::new();
        let add = |row: Row| {
            if test(row.bytes(4)?) {
                found.push((row.bytes(3)?.into(), FacetId::read(&row)?));
            }
            Ok::<_, DatabaseError>(())
        };
        let mut lease = self.0.lease().await?;
        lease.for_each(select.then(condition), add).await?;
        Ok(found)
    }
}

impl Locked<'_> {
    /// Removes one facet and commits. Gives 0 if a write has dropped it meanwhile.
    async fn prune(mut self, place: &FacetId) -> Result<u64, DatabaseError> {
        let (key, lease) = (self.key, &mut self.lease);
        let facet = || place.within("facets", key);
        let sizes = [DATA, SPARE].map(|size| usage::sum_of(lease.dialect(), size, facet()));
        let [data, spare] = usage::measure(lease, sizes).await?;
        let count = lease.execute(sql!("DELETE").then(facet())).await?;
        let mut tally = Tally::default();
        let usage = tally.of(&place.label());
        (usage.data, usage.spare) = (-data, -spare);
        tally.save(lease).await?;
        self.lease.commit().await.map(|()| count)
    }
}
