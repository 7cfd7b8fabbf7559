//! Takes a tenant's labels from all who hold them.

use trapeze_policy::{Scope, StoredLabel};

use super::grants::{GrantChange, record};
use super::records::erased_revocation;
use super::{Users, record_erasure};
use crate::database::DatabaseError;
use crate::sql;

impl Users {
    /// Makes the tokens that have been issued so far lose the labels of these scopes.
    pub(crate) async fn erase_from_tokens(&self, scopes: &[Scope]) -> Result<(), DatabaseError> {
        let mut lease = self.0.transaction().await?;
        for scope in scopes {
            record_erasure(&mut lease, scope).await?;
        }
        lease.commit().await
    }

    /// Forgets who holds a label, and the buckets that are at it. The users stay, with their other grants.
    pub(crate) async fn erase_label(&self, label: &StoredLabel) -> Result<(), DatabaseError> {
        let mut lease = self.0.transaction().await?;
        // The issuer knows of neither the revocation nor the erasure, and goes on claiming the label.
        let revoked = sql!(
            "SELECT holder FROM grants WHERE label = ? AND is_held = 0",
            label
        );
        for row in lease.fetch(revoked).await? {
            let holder = erased_revocation(&row.text(0)?, label);
            record(&mut lease, [&holder, "", ""], GrantChange::Revoke).await?;
        }
        for change in [
            "DELETE FROM user_buckets WHERE user_name IN (SELECT name FROM users WHERE label = ?)",
            "UPDATE users SET label = '' WHERE label = ?",
            "DELETE FROM grants WHERE label = ?",
            "DELETE FROM logins WHERE label = ?",
        ] {
            lease.execute(sql!(change, label)).await?;
        }
        lease.commit().await
    }
}
