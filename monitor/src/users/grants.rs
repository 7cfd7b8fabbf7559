//! Changes to the grants in the user database.
//!
//! A revocation is a row of its own, because it must also overrule the tokens that name its label.

use trapeze_common::clock::now;
use trapeze_policy::{GrantPermit, Scope, StoredLabel};

use super::records::erasure_of;
use super::{Holder, Users};
use crate::database::{ConnectionLease, DatabaseError, Dialect};
use crate::sql;

/// This is the giver of a revocation that follows from one under the person's other name. If it counted
/// towards a user's limit, that would show who has an account. No user's name has a colon.
const FOLLOWS: &str = "(same user: see the audit)";

/// A `GrantChange` says what is to become of a grant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GrantChange {
    Give,
    Revoke,
}

/// A `StoredGrant` is one row of the user database's grants, for the operator.
#[derive(Debug)]
pub struct StoredGrant {
    pub holder: String,
    pub label: StoredLabel,
    /// This says where it comes from: `given`, `revoked`, or `token` for what the holder's tokens have said.
    pub state: &'static str,
    /// This user made the change. It is empty for the operator.
    pub giver: String,
}

/// Writes one row. With an empty label, the row is about the holder as a whole.
pub(super) async fn record(
    lease: &mut ConnectionLease<'_>,
    [holder, label, giver]: [&str; 3],
    change: GrantChange,
) -> Result<(), DatabaseError> {
    let (is_held, time) = (i64::from(change == GrantChange::Give), now());
    let insert = sql!(
        "INSERT INTO grants (holder, label, is_held, changed, giver) VALUES (?, ?, ?, ?, ?) ",
        holder,
        label,
        is_held,
        time,
        giver
    );
    let otherwise = match lease.dialect() {
        Dialect::MySql => "ON DUPLICATE KEY UPDATE is_held = ?, changed = ?",
        _ => "ON CONFLICT (holder, label) DO UPDATE SET is_held = ?, changed = ?",
    };
    // A revocation that follows from another leaves the row in the count that it was in.
    let new_giver = (giver != FOLLOWS).then(|| sql!(", giver = ?", giver));
    let upsert = insert.then(sql!(otherwise, is_held, time));
    lease
        .execute(upsert.then(new_giver.unwrap_or_default()))
        .await
        .map(drop)
}

/// Makes the tokens that have been issued so far lose these labels.
pub async fn record_erasure(
    lease: &mut ConnectionLease<'_>,
    scope: &Scope,
) -> Result<(), DatabaseError> {
    record(lease, [&erasure_of(scope), "", ""], GrantChange::Revoke).await
}

impl Users {
    /// Changes a grant for the operator. A new grant also lets a removed user in again, with a new token.
    pub async fn change_grant(
        &self,
        holder: &Holder,
        label: &StoredLabel,
        change: GrantChange,
    ) -> Result<(), DatabaseError> {
        self.apply(holder, label, change, "").await?;
        if change == GrantChange::Give {
            let update = sql!(
                "UPDATE grants SET is_held = 1 WHERE label = '' AND (holder = ? OR giver = ?)",
                holder.as_str(),
                holder.as_str()
            );
            self.0.execute(update).await?;
        }
        Ok(())
    }

    /// Says whether the giver's limit leaves room for a change. A grant that is held can always be revoked.
    pub(crate) async fn has_room(
        &self,
        permit: &GrantPermit,
        holder: &Holder,
    ) -> Result<bool, DatabaseError> {
        let select = sql!(
            "SELECT (SELECT count(*) FROM grants WHERE giver = ?), (SELECT count(*) FROM grants WHERE holder = ? AND label = ? AND giver <> ?)",
            permit.giver(),
            holder.as_str(),
            permit.label().to_string(),
            FOLLOWS
        );
        let Some(row) = self.0.fetch(select).await?.pop() else {
            return Ok(false);
        };
        Ok(row.integer(0)? < permit.limit().into() || row.integer(1)? > 0)
    }

    /// Changes a grant for a user.
    pub(crate) async fn change_by(
        &self,
        permit: &GrantPermit,
        holder: &Holder,
        change: GrantChange,
    ) -> Result<(), DatabaseError> {
        self.apply(holder, &permit.label().into(), change, permit.giver())
            .await
    }

    async fn apply(
        &self,
        holder: &Holder,
        label: &StoredLabel,
        change: GrantChange,
        giver: &str,
    ) -> Result<(), DatabaseError> {
        // A person may hold a label by their account or by their address, and must lose it in both ways.
        let holders = match change {
            GrantChange::Give => vec![holder.clone()],
            GrantChange::Revoke => self.aliases(holder).await?,
        };
        let mut lease = self.0.transaction().await?;
        for name in holders.iter().map(Holder::as_str) {
            let is_own = name == holder.as_str() || giver.is_empty();
            let giver = if is_own { giver } else { FOLLOWS };
            record(&mut lease, [name, label.as_str(), giver], change).await?;
            if change == GrantChange::Revoke {
                // A user's buckets have their first label, and must get no more of its data.
                let forget = "DELETE FROM user_buckets WHERE user_name IN (SELECT name FROM users WHERE name = ? AND label = ?)";
                lease.execute(sql!(forget, name, label)).await?;
                let clear = "UPDATE users SET label = '' WHERE name = ? AND label = ?";
                lease.execute(sql!(clear, name, label)).await?;
            }
        }
        lease.commit().await
    }

    /// Lists the grants of one holder, or of all.
    pub async fn stored_grants(
        &self,
        holder: Option<&Holder>,
    ) -> Result<Vec<StoredGrant>, DatabaseError> {
        let select = sql!(
            "SELECT holder, label, is_held, giver FROM (SELECT holder, label, is_held, giver FROM grants \
             UNION SELECT name, label, 1, '' FROM users \
             UNION SELECT account, label, 2, '' FROM logins WHERE expires > ?) AS known WHERE label <> ''",
            now()
        );
        let of_one = holder.map(|it| sql!(" AND holder = ?", it.as_str()));
        let select = select
            .then(of_one.unwrap_or_default())
            .then(sql!(" ORDER BY holder, label, is_held"));
        let mut all = Vec::new();
        for row in self.0.fetch(select).await? {
            let state = match row.integer(2)? {
                0 => "revoked",
                1 => "given",
                _ => "token",
            };
            let (holder, label, giver) = (row.text(0)?, row.label(1)?, row.text(3)?);
            all.push(StoredGrant {
                holder,
                label,
                state,
                giver,
            });
        }
        Ok(all)
    }

    /// Returns each label that some user is known to hold.
    pub async fn held_labels(&self) -> Result<Vec<StoredLabel>, DatabaseError> {
        let select = sql!(
            "SELECT label FROM (SELECT label FROM grants WHERE is_held = 1 UNION SELECT label FROM users \
             UNION SELECT label FROM logins WHERE expires > ? AND NOT EXISTS (SELECT 1 FROM grants \
             WHERE holder = account AND grants.label = logins.label AND is_held = 0 AND changed >= issued)) AS held WHERE label <> ''",
            now()
        );
        self.0
            .fetch(select)
            .await?
            .iter()
            .map(|row| row.label(0))
            .collect()
    }
}
