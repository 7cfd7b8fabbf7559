//! The decisions about secrets: which action may read one, and whose secret a label gets (G15).

use crate::{Forbidden, Label, Policy, Scope, StoredLabel};

pub const SECRET_NAME_RULE: &str = "a secret's name has 1 to 64 letters, digits, _ or -";

pub fn is_secret_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    (1..=64).contains(&name.len()) && name.chars().all(is_plain)
}

/// A `SecretPermit` lets one secret be opened for one label. A label's secret is data at that label, so the
/// permit covers only labels that flow there, and the deployment.
#[derive(Debug, Clone)]
pub struct SecretPermit {
    pub(crate) name: String,
    pub(crate) owners: Vec<Scope>,
}

/// A `SecretUse` says where the policy lets a secret go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SecretUse {
    Header,
    Code,
}

impl SecretPermit {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the labels whose secrets come before the deployment's.
    pub fn owners(&self) -> &[Scope] {
        &self.owners
    }
}

impl Policy {
    pub fn secret_use(&self, name: &str) -> Option<SecretUse> {
        let mut sent = self.http.iter().flat_map(|rule| rule.secrets());
        match sent.any(|it| it == name) {
            true => Some(SecretUse::Header),
            false => self.secrets.get(name).map(|_| SecretUse::Code),
        }
    }

    /// Decides whether the code of `action`, running at `label`, may read a secret.
    pub fn read_secret(
        &self,
        action: &str,
        label: &Label,
        name: &str,
    ) -> Result<SecretPermit, Forbidden> {
        let readers = self.secrets.get(name);
        if readers.is_some_and(|actions| actions.iter().any(|it| it == action)) {
            let (name, owners) = (name.into(), self.below(label));
            return Ok(SecretPermit { name, owners });
        }
        Err(Forbidden {
            rule: format!("the action {action:?} may not read the secret {name:?}"),
            fix: match self.secret_use(name) {
                Some(SecretUse::Header) => {
                    "the shim adds it to requests, so code never gets it".into()
                }
                _ => format!(
                    "in a policy of edition 2, list the action in \"actions\" under [secrets.{name}]"
                ),
            },
        })
    }

    /// Chooses among the labels that have the secret: the highest that the permit covers. `None` stands for
    /// the deployment.
    pub fn choose_secret<'a>(
        &self,
        permit: &SecretPermit,
        having: &'a [StoredLabel],
    ) -> Result<Option<&'a StoredLabel>, Forbidden> {
        let covered = |stored| {
            let label = self.resolve(stored).ok()?;
            let is_covered = permit.owners.iter().any(|it| it.contains(&label));
            is_covered.then_some((stored, label))
        };
        let found = Vec::from_iter(having.iter().filter_map(covered));
        let highest = found
            .iter()
            .reduce(|best, next| match self.flows_to(&best.1, &next.1) {
                true => next,
                false => best,
            });
        let Some((stored, best)) = highest else {
            return Ok(None);
        };
        match found.iter().find(|it| !self.flows_to(&it.1, best)) {
            None => Ok(Some(stored)),
            Some((_, other)) => Err(Forbidden {
                rule: format!(
                    "{best} and {other} both have the secret {:?}, and neither is nearer",
                    permit.name
                ),
                fix: "read it before the raise, or set it for the reader's own label".into(),
            }),
        }
    }
}
