//! Reads what the user database has on a login. Nothing is cached, so a change counts at once.

use trapeze_policy::{GrantRecord, Grants, Login, Policy, RemovedUser, Scope, StoredLabel};

use super::Users;
use crate::database::{DatabaseError, Statement};
use crate::ids::stable_id;
use crate::sql;

type RecordKind = fn(StoredLabel, i64) -> GrantRecord;

/// Returns the holder under which the erasure of these labels is recorded. It is a hash, so that the erased
/// tenant's id is not kept.
pub(super) fn erasure_of(scope: &Scope) -> String {
    let ids = scope.spelt_ids();
    let ids = ids.iter().map(|id| id.as_deref().unwrap_or_default());
    format!(
        "erased:{}",
        stable_id(&Vec::from_iter([scope.stem()].into_iter().chain(ids)))
    )
}

/// Returns the holder under which a revocation outlives the erasure of its label. It is a hash too.
pub(super) fn erased_revocation(holder: &str, label: &StoredLabel) -> String {
    format!(
        "erased:{}",
        stable_id(&["(revoked)", holder, label.as_str()])
    )
}

impl Users {
    /// Returns the grants that a login has now.
    pub async fn grants_of(
        &self,
        policy: &Policy,
        login: &Login,
    ) -> Result<Result<Grants, RemovedUser>, DatabaseError> {
        let names = login.holders();
        // Each of these holders stands for a record about one of the login's labels.
        let mut erasures = Vec::<(String, &StoredLabel, RecordKind)>::new();
        for stored in &login.labels {
            let scopes = policy
                .resolve(stored)
                .map(|label| Scope::all_holding(&label));
            for scope in scopes.iter().flatten() {
                erasures.push((erasure_of(scope), stored, GrantRecord::Erased));
            }
            for name in names.iter().filter(|_| login.issuer.is_some()) {
                erasures.push((
                    erased_revocation(name, stored),
                    stored,
                    GrantRecord::Revoked,
                ));
            }
        }
        let holders = Vec::from_iter(
            names
                .into_iter()
                .chain(erasures.iter().map(|it| it.0.clone())),
        );
        if holders.is_empty() {
            return Ok(policy.grants(login, &[]));
        }
        let each = Statement::join(holders.into_iter().map(|it| sql!("?", it)), ", ");
        let mut select =
            sql!("SELECT holder, label, is_held, changed FROM grants WHERE holder IN (")
                .then(each)
                .then(sql!(")"));
        if let (None, Some(name)) = (&login.issuer, &login.id) {
            select = select.then(sql!(
                " UNION ALL SELECT name, label, 1, 0 FROM users WHERE name = ? AND label <> ''",
                &**name
            ));
        }
        let mut records = Vec::new();
        for row in self.0.fetch(select).await? {
            let (holder, label, is_held, time) = (
                row.text(0)?,
                row.label(1)?,
                row.integer(2)? != 0,
                row.integer(3)?,
            );
            let erased = erasures.iter().filter(|it| it.0 == holder);
            match (label.as_str(), is_held) {
                ("", _) if holder.starts_with("erased:") => {
                    records.extend(erased.map(|&(_, label, kind)| kind(label.clone(), time)));
                }
                ("", is_back) => records.push(GrantRecord::Removed(time, is_back)),
                (_, true) => records.push(GrantRecord::Given(label, time)),
                (_, false) => records.push(GrantRecord::Revoked(label, time)),
            }
        }
        Ok(policy.grants(login, &records))
    }
}
