//! Which labels belong to one tenant, for the operator's erasures and exports.

use crate::scope::{Part, without_covered};
use crate::{Label, Policy, Scope, StoredLabel};

/// Families use these names for a parameter without meaning the same thing by them.
const GENERIC: [&str; 3] = ["id", "key", "name"];
/// In a search of the order, this id stands for any id.
const OPEN: &str = "{}";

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
    /// Decides which labels go with `label`: the members with its ids, in each family that the order links to
    /// its own by all of them, or else that declares all of its parameters. A named label is alone.
    pub fn tenant(&self, label: &Label) -> Result<Tenant<'_>, NotATenant> {
        let own = self.order.declaration(label.stem());
        let own = own.filter(|_| *label != Label::public() && *label != self.top());
        let own = own.ok_or_else(|| NotATenant(label.clone()))?;
        let whole = Scope::from(label);
        let mut scopes = self.linked_to(&whole);
        let ids = own.bindings_in(&whole).unwrap_or_default();
        let is_shared = |family: &Scope, name: &str| {
            !GENERIC.contains(&name) && family.parameters().any(|it| it == name)
        };
        for family in self.order.declarations().filter(|_| !ids.is_empty()) {
            let is_linked = scopes.iter().any(|it| it.is_of_same_family(family));
            if !is_linked && ids.keys().all(|name| is_shared(family, name)) {
                scopes.push(family.bind(&ids));
            }
        }
        Ok(Tenant {
            policy: self,
            label: label.clone(),
            scopes: without_covered(scopes),
        })
    }

    /// Returns `member` and what the order leads to from it, up and down, without dropping any of its ids.
    fn linked_to(&self, member: &Scope) -> Vec<Scope> {
        // Markers stand for the ids, so that the answer does not depend on two ids being equal.
        let markers =
            Vec::from_iter((0..member.parts.len()).map(|at| Part::Id(format!("{{{at}}}"))));
        let (mut found, mut next) = (vec![member.with(markers.clone())], 0);
        while let Some(from) = found.get(next).filter(|_| !markers.is_empty()) {
            let from = from.example_by(|_, _| OPEN.into());
            for mut scope in self.above(&from).into_iter().chain(self.below(&from)) {
                let declared = self.order.declaration(scope.stem()).map(|it| &it.parts);
                for (part, declared) in scope.parts.iter_mut().zip(declared.into_iter().flatten()) {
                    if part.id().is_none_or(|id| id == OPEN) {
                        *part = declared.clone();
                    }
                }
                if markers.iter().all(|it| scope.parts.contains(it)) && !found.contains(&scope) {
                    found.push(scope);
                }
            }
            next += 1;
        }
        let id_for = |part: &Part| match markers.iter().position(|it| it == part) {
            Some(at) => member.parts[at].clone(),
            None => part.clone(),
        };
        let with_ids = |scope: &Scope| scope.with(scope.parts.iter().map(id_for).collect());
        found.iter().map(with_ids).collect()
    }
}

impl Tenant<'_> {
    /// Returns the label by which the tenant was named.
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// Returns the tenant's labels. Two scopes of one family may overlap.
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

    const RENAMED: &str = r#"edition = 2
[labels]
"org:{id}" = ["member:{id}/{u}"]
"member:{o}/{u}" = ["admin:{o}"]
"file:{team}/{name}" = ["admin:{team}"]
"admin:{name}" = []
"user:{name}" = ["chat:{name}/{b}", "chat:{a}/{name}"]
"chat:{a}/{b}" = []"#;

    #[test]
    fn a_tenant_has_the_members_that_share_its_parameters() {
        for (text, label, expected) in [
            (FIRST, "client:alice", "card:alice client:alice"),
            (FIRST, "card:alice", "card:alice client:alice"),
            (FIRST, "photographer:alice", "photographer:alice"),
            (FIRST, "owner", "owner"),
            (RENAMED, "org:a", "admin:a file:a/{name} member:a/{u} org:a"),
            (
                RENAMED,
                "admin:a",
                "admin:a file:a/{name} member:a/{u} org:a",
            ),
            (RENAMED, "user:a", "chat:a/{b} chat:{a}/a user:a"),
            (RENAMED, "member:a/a", "member:a/a"),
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
