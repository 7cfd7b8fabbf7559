//! The users whom every case has, and the labels around the secret's.

use super::policy::{ADMIN, DOC, FAMILIES, MEMBER, ORG, Policy, VAULT};
use super::script::Script;
use crate::setting::{PUBLIC, TOP};

pub struct Cast {
    /// This user never may read the secret, but has a grant that leads up to it.
    pub guest: String,
    /// This user is a member with the secret's ids, and also one of another organisation.
    pub member: String,
    /// This user is another member of the secret's organisation.
    pub colleague: String,
    /// This user has the grants of both those members, but none above them.
    pub couple: String,
    pub admin: String,
    /// This user is the admin of another organisation, and is below the secret's too.
    pub outsider: String,
    /// This user always may read the secret.
    pub keeper: String,
    pub root: String,
    /// This user has no grants.
    pub newcomer: String,
}

impl Cast {
    pub fn new(script: &mut Script<'_>) -> Self {
        let it = script.policy;
        Self {
            guest: script.user("guest", &[it.own(DOC), it.foreign(ORG)], false),
            member: script.user("member", &[it.own(MEMBER), it.foreign(MEMBER)], false),
            colleague: script.user("colleague", &[it.neighbour(MEMBER)], false),
            couple: script.user("couple", &[it.own(MEMBER), it.neighbour(MEMBER)], true),
            admin: script.user("admin", &[it.own(ADMIN)], false),
            outsider: script.user("outsider", &[it.foreign(ADMIN), it.own(ORG)], false),
            keeper: script.user("keeper", &[it.own(VAULT)], false),
            root: script.user("root", &[TOP.into()], true),
            newcomer: script.user("newcomer", &[], false),
        }
    }

    /// Those who have several grants or an ordinary one, and may read the secret's organisation.
    pub fn tenants(&self) -> [&str; 7] {
        [
            &self.guest,
            &self.member,
            &self.colleague,
            &self.couple,
            &self.admin,
            &self.outsider,
            &self.keeper,
        ]
    }
}

/// Up to three members of each family, with `public` and `top`.
pub fn labels(policy: &Policy) -> Vec<String> {
    let near = FAMILIES
        .iter()
        .flat_map(|it| [policy.own(it), policy.neighbour(it), policy.foreign(it)]);
    let mut all = Vec::from_iter(near.chain([PUBLIC.into(), TOP.into()]));
    all.sort();
    all.dedup();
    all
}
