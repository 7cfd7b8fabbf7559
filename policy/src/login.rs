//! What a login shows about its user, and the grants that follow from it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Label, Logins, Policy, Scope, StoredLabel};

/// The name of a holder that is an address begins with this.
pub const MAILTO: &str = "mailto:";

/// A `Login` holds what a caller's credentials have shown, in edition 2. It follows the request through
/// calls, streams and workflows, so it has no credential. Nor does it have the grants in the user database:
/// each activation reads those anew.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Login {
    /// This OpenID Connect issuer vouches for the user. With none, the operator does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// A token need not name a user, and then has no id.
    pub id: Option<String>,
    /// This address has been verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    /// This holds the claims that the policy lets code see.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub claims: Map<String, Value>,
    /// The credentials themselves grant these labels.
    pub labels: Vec<StoredLabel>,
    /// The credentials were issued at this time, in milliseconds since 1970.
    pub issued: i64,
}

/// `Grants` holds a user's labels. The user may read whatever flows to one of them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Grants(pub(crate) Vec<Label>);

/// A `GrantRecord` is an entry of the user database that bears on a login. Times are milliseconds since 1970.
#[derive(Debug, Clone)]
pub enum GrantRecord {
    Given(StoredLabel, i64),
    Revoked(StoredLabel, i64),
    /// The label's tenant was erased.
    Erased(StoredLabel, i64),
    /// The user was removed. The flag says whether the operator has let them in again since.
    Removed(i64, bool),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("its user has been removed")]
pub struct RemovedUser;

impl Logins {
    /// Returns the label of a caller with no credentials, or `None` if such a caller is refused.
    pub fn anonymous_label(self) -> Option<Label> {
        (self != Self::Required).then(Label::public)
    }
}

impl Login {
    /// Returns the name under which the user database knows the user. A user's own name has no colon, so it
    /// cannot be taken for an issuer's user.
    pub fn account(&self) -> Option<String> {
        let id = self.id.as_ref()?;
        Some(match &self.issuer {
            Some(issuer) => format!("{issuer}#{id}"),
            None => id.clone(),
        })
    }

    /// Returns the names under which the user can hold a grant: their account and their address.
    pub fn holders(&self) -> Vec<String> {
        let address = self.email.as_deref().map(Self::holder_of_address);
        self.account().into_iter().chain(address).collect()
    }

    /// Returns the name under which the user database knows whoever has this address.
    pub fn holder_of_address(address: &str) -> String {
        format!("{MAILTO}{}", address.to_ascii_lowercase())
    }

    /// Returns a login that stands for both, if there is one. A password gives a new login with each request,
    /// and the older is overruled by all that overrules the newer.
    pub fn merge(&self, other: &Self) -> Option<Self> {
        let issued = self.issued.min(other.issued);
        let [older, same] = [self, other].map(|it| Self {
            issued,
            ..it.clone()
        });
        let is_password = self.issuer.is_none() && self.labels.is_empty();
        (older == same && (is_password || self.issued == other.issued)).then_some(older)
    }

    /// Returns a name for the caller: their account, or for a token without one, its labels.
    pub fn name(&self) -> String {
        let labels = || Vec::from_iter(self.labels.iter().map(StoredLabel::as_str)).join(" ");
        self.account().unwrap_or_else(labels)
    }
}

impl Grants {
    pub fn only(label: Label) -> Self {
        Self(vec![label])
    }

    pub fn labels(&self) -> &[Label] {
        &self.0
    }
}

impl Policy {
    /// Decides which grants a login has now. For each label, the newest record counts.
    ///
    /// A revocation or a removal overrules the operator's earlier tokens. It overrules an issuer's later
    /// ones too, as the issuer does not know of it.
    pub fn grants(&self, login: &Login, records: &[GrantRecord]) -> Result<Grants, RemovedUser> {
        let is_before = |time: i64| login.issued <= time;
        let is_overruled = |time: i64| is_before(time) || login.issuer.is_some();
        let mut claimed = Vec::from_iter(&login.labels);
        // Each label has the time of its newest record, and whether that revokes it, which wins a tie.
        let mut newest = BTreeMap::new();
        for record in records {
            let (label, change) = match record {
                GrantRecord::Given(label, time) => (label, (*time, false)),
                GrantRecord::Revoked(label, time) => (label, (*time, true)),
                GrantRecord::Erased(label, time) => {
                    claimed.retain(|it| *it != label || !is_before(*time));
                    continue;
                }
                GrantRecord::Removed(time, true) if !is_before(*time) => continue,
                GrantRecord::Removed(time, _) if is_overruled(*time) => return Err(RemovedUser),
                GrantRecord::Removed(..) => continue,
            };
            let known = newest.entry(label).or_insert(change);
            *known = change.max(*known);
        }
        claimed.retain(|it| !matches!(newest.get(it), Some(&(time, true)) if is_overruled(time)));
        let given = newest.iter().filter(|(_, (_, is_revoked))| !is_revoked);
        claimed.extend(given.map(|(label, _)| *label));
        claimed.sort();
        claimed.dedup();
        // A label that the policy no longer has grants nothing.
        Ok(Grants(
            claimed
                .into_iter()
                .flat_map(|it| self.resolve(it))
                .collect(),
        ))
    }

    /// Says whether a user with these grants may read data at `label`. Anybody may read `public`.
    pub fn may_read(&self, grants: &Grants, label: &Label) -> bool {
        let above = self.above(label);
        let is_above = |grant: &Label| above.iter().any(|scope| scope.contains(grant));
        *label == Label::public() || grants.0.iter().any(is_above)
    }

    /// Returns what the user may read of `pattern`.
    pub(crate) fn readable(&self, grants: &Grants, pattern: &Scope) -> Vec<Scope> {
        if let Some(label) = pattern.label() {
            return Vec::from_iter(self.may_read(grants, &label).then(|| pattern.clone()));
        }
        let below = grants.0.iter().flat_map(|grant| self.below(grant));
        below.filter_map(|scope| pattern.meet(&scope)).collect()
    }

    /// Returns the members of `pattern` that are the user's own: those whose every id follows from a grant,
    /// above or below it. A family that lies wholly above or below a grant has none.
    pub fn own_members(&self, grants: &Grants, pattern: &Scope) -> Vec<Label> {
        let related = grants
            .0
            .iter()
            .flat_map(|it| [self.above(it), self.below(it)]);
        single_labels(related.flatten().filter_map(|scope| pattern.meet(&scope)))
    }
}

/// Returns the labels of those scopes that have only one, sorted and without repeats.
pub(crate) fn single_labels(scopes: impl IntoIterator<Item = Scope>) -> Vec<Label> {
    let mut labels = Vec::from_iter(scopes.into_iter().filter_map(|scope| scope.label()));
    labels.sort_by(|one, other| (one.stem(), one.id()).cmp(&(other.stem(), other.id())));
    labels.dedup();
    labels
}
