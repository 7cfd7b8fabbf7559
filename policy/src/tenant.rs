//! Which labels belong to one tenant, for the operator's erasures and exports.

use crate::scope::Part;
use crate::{Label, Policy, Scope, StoredLabel};

/// Families use this name for a parameter without meaning the same thing by it.
const GENERIC: &str = "id";

/// A `Tenant` holds a label, and the members of other families that share its parameters.
#[derive(Debug)]
pub struct Tenant<'a> {
    policy: &'a Policy,
    label: Label,
    scopes: Vec<Scope>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0} is built in and belongs to no tenant; name a label of the policy's [labels], such as org:acme"
)]
pub struct NotATenant(Label);

impl Policy {
    /// Decides which labels go with `label`. In each family that declares all the parameters of its own, they
    /// are the members with its ids. A named label is alone.
    pub fn tenant(&self, label: &Label) -> Result<Tenant<'_>, NotATenant> {
        let own = self.order.declaration(label.stem());
        let own = own.filter(|_| *label != Label::public() && *label != self.top());
        let own = own.ok_or_else(|| NotATenant(label.clone()))?;
        let mut scopes = vec![Scope::from(label)];
        let ids = own.bindings_in(&scopes[0]).unwrap_or_default();
        let is_shared = |family: &Scope, name: &str| match name {
            GENERIC => self.relates_by_id(own, family),
            _ => family.parameters().any(|it| it == name),
        };
        let families = self.order.declarations().filter(|family| {
            *family != own && !ids.is_empty() && ids.keys().all(|name| is_shared(family, name))
        });
        scopes.extend(families.map(|family| family.bind(&ids)));
        Ok(Tenant {
            policy: self,
            label: label.clone(),
            scopes,
        })
    }

    /// Says whether the order leads from `own` up or down to `family`, and keeps the generic parameter's id.
    fn relates_by_id(&self, own: &Scope, family: &Scope) -> bool {
        let Some(position) = family.parameters().position(|it| it == GENERIC) else {
            return false;
        };
        let (member, same) = (own.example(), Part::Id(format!("{{{GENERIC}}}")));
        let mut related = self.above(&member).into_iter().chain(self.below(&member));
        related.any(|it| it.is_of_same_family(family) && it.parts[position] == same)
    }
}

impl Tenant<'_> {
    /// Returns the label by which the tenant was named.
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// Returns the tenant's labels, with at most one scope for each family.
    pub fn scopes(&self) -> &[Scope] {
        &self.scopes
    }

    /// Returns a stored label if it is one of the tenant's.
    pub fn member(&self, stored: &StoredLabel) -> Option<Label> {
        let label = self.policy.resolve(stored).ok()?;
        let is_ours = self.scopes.iter().any(|it| it.contains(&label));
        is_ours.then_some(label)
    }

    pub fn has(&self, stored: &StoredLabel) -> bool {
        self.member(stored).is_some()
    }

    /// Returns the label that stands in for an erased one in another label's run. It is `top`, as a lower one
    /// could learn that the run had reached the tenant, or how it went on from there.
    pub fn stand_in(&self) -> StoredLabel {
        (&self.policy.top()).into()
    }
}

#[cfg(test)]
mod tests {
    use crate::{Policy, Scope};

    const FIRST: &str = r#"[labels]
"client:{id}" = ["card:{id}", "owner"]
"photographer:{id}" = ["owner"]
"card:{id}" = []
owner = []"#;

    const SECOND: &str = r#"edition = 2
[labels]
"org:{org}" = ["member:{org}/{user}", "doc:{org}/{doc}"]
"doc:{org}/{doc}" = ["admin:{org}"]
"member:{org}/{user}" = ["admin:{org}", "card:{user}/{org}"]
"card:{user}/{org}" = []
"admin:{org}" = []
"person:{user}" = []"#;

    #[test]
    fn a_tenant_has_the_members_that_share_its_parameters() {
        for (text, label, expected) in [
            (FIRST, "client:alice", "card:alice client:alice"),
            (FIRST, "card:alice", "card:alice client:alice"),
            (FIRST, "photographer:alice", "photographer:alice"),
            (FIRST, "owner", "owner"),
            (SECOND, "member:a/bob", "card:bob/a member:a/bob"),
            (
                SECOND,
                "org:a/b",
                "admin:a/b card:{user}/a%2Fb doc:a%2Fb/{doc} member:a%2Fb/{user} org:a/b",
            ),
        ] {
            let policy = Policy::parse("policy.toml", text).unwrap();
            let tenant = policy.tenant(&policy.label(label).unwrap()).unwrap();
            let mut scopes = Vec::from_iter(tenant.scopes().iter().map(Scope::spelling));
            scopes.sort();
            assert_eq!(scopes.join(" "), expected);
        }
    }

    #[test]
    fn no_id_reaches_a_neighbour() {
        let policy = Policy::parse("policy.toml", SECOND).unwrap();
        let ids = [
            "acme", "acme2", "Acme", "ac_e", "%", "*", "{org}", "acme/x", "acme%2Fx",
        ];
        for id in ids {
            let tenant = policy.tenant(&policy.label(&format!("org:{id}")).unwrap());
            for other in ids {
                let part = other.replace('%', "%25").replace('/', "%2F");
                for label in [format!("admin:{other}"), format!("member:{part}/x")] {
                    let has = tenant.as_ref().unwrap().has(&label.clone().into());
                    assert_eq!(has, id == other, "{id} and {label}");
                }
            }
        }
    }
}
