//! A random policy of edition 2, and what the test's own model says that it allows.

use super::order::{Bindings, IDS, Order, bind, bindings, members, only};
use crate::random::Random;
use crate::setting::{PUBLIC, Store};

pub const ORG: &str = "org:{org}";
pub const DOC: &str = "doc:{org}/{user}/{doc}";
pub const MEMBER: &str = "member:{org}/{user}";
pub const ADMIN: &str = "admin:{org}";
pub const VAULT: &str = "vault:{org}/{user}";
pub const BANK: &str = "bank:{org}";
pub const PERSON: &str = "person:{user}";
pub const TOPIC: &str = "topic:{doc}";
/// Its parameters are not in the order that they have below it.
pub const SHELF: &str = "shelf:{doc}/{org}";
pub const SUPPORT: &str = "support";
pub const FAMILIES: [&str; 10] = [
    ORG, DOC, MEMBER, ADMIN, VAULT, BANK, PERSON, TOPIC, SHELF, SUPPORT,
];

/// Between them, these select a family's members by each index of the store, and by none.
const EDGES: [(&str, &str); 8] = [
    (ORG, DOC),
    (DOC, MEMBER),
    (DOC, SHELF),
    (DOC, TOPIC),
    (MEMBER, ADMIN),
    (MEMBER, PERSON),
    (MEMBER, VAULT),
    (VAULT, BANK),
];
const OPTIONAL_EDGES: [(&str, &str); 6] = [
    (ADMIN, SUPPORT),
    (BANK, SUPPORT),
    (TOPIC, SUPPORT),
    (SHELF, BANK),
    (SHELF, TOPIC),
    (ADMIN, BANK),
];

/// This action has neither `up_to` nor any trust. It is also the consumer and every task.
pub const PLAIN: &str = crate::application::ACTION;
/// This action has [`UP_TO`] and a schedule for each [`MEMBER`], and may use the secrets.
pub const CLIMBER: &str = "climber";
pub const UP_TO: [&str; 2] = [VAULT, "topic:*"];
/// This action has `runs_at`, with [`VAULT`].
pub const RAISED: &str = "raised";
/// This declassifier leads from [`VAULT`] down to [`ORG`].
pub const DECLASSIFIER: &str = "declassifier";
pub const GRANTER: &str = "granter";
/// This granter's entry point is not the one that the policy pins.
pub const IMPOSTOR: &str = "impostor";
/// This sequence has [`CLIMBER`] and then [`PLAIN`].
pub const SEQUENCE: &str = "pair";
pub const GIVES: [(&str, &str); 2] = [(MEMBER, ADMIN), (DOC, MEMBER)];
/// The keys of the store begin with these. The last has no `writers`.
pub const FOLDERS: [&str; 4] = ["open/", "team/", "team/plans/", "free/"];

#[derive(Clone, Copy)]
pub struct Route {
    pub method: &'static str,
    pub path: &'static str,
    pub at: &'static str,
    pub needs: Option<&'static str>,
}

/// Several of these match one request. Only `/open` admits a caller with no login.
pub const ROUTES: [Route; 6] = [
    route("", "/orgs/{org}/*", ORG, None),
    route("", "/orgs/{org}/mine/*", MEMBER, None),
    route("", "/orgs/{org}/docs/{user}/{doc}", DOC, None),
    route("DELETE", "/orgs/{org}/*", ORG, Some(ADMIN)),
    route("", "/settings", ORG, Some(ADMIN)),
    route("", "/open", PUBLIC, None),
];

const fn route(
    method: &'static str,
    path: &'static str,
    at: &'static str,
    needs: Option<&'static str>,
) -> Route {
    Route {
        method,
        path,
        at,
        needs,
    }
}

pub struct Policy {
    pub order: Order,
    pub store: Store,
    /// The first of these has the ids of the secret's label, and the second has a different id for each.
    pub ids: [Bindings; 2],
    pub secret: String,
    /// Each table that has `writers`, with its name and its list.
    pub writers: Vec<(&'static str, &'static str, Vec<String>)>,
    /// The label of each TCP server. The first is hidden, and the second is not.
    pub tcp: [String; 2],
}

impl Policy {
    /// The `index` makes the database and the secret's family take turns.
    pub fn generate(random: &mut Random, index: usize) -> Self {
        let optional = OPTIONAL_EDGES.into_iter().filter(|_| random.percent(40));
        let order = Order::new(EDGES.into_iter().chain(optional).collect());
        let mut ids = [Bindings::new(), Bindings::new()];
        for name in ["{org}", "{user}", "{doc}"] {
            // A policy cannot spell the last id.
            let count = IDS.len() - 1;
            let first = random.below(count);
            let second = (first + 1 + random.below(count - 1)) % count;
            ids[0].insert(name.into(), IDS[first].into());
            ids[1].insert(name.into(), IDS[second].into());
        }
        let own = |pattern| bind(pattern, &ids[0]);
        let mut some = || {
            let one = random.pick(&["org:*".into(), own(ORG)]);
            vec![
                one,
                random.pick(&[ADMIN.into(), own("member:{org}/*"), own("member:*/{user}")]),
            ]
        };
        let writers = vec![
            ("store", FOLDERS[0], vec![PUBLIC.into(), own(DOC)]),
            ("store", FOLDERS[1], some()),
            ("store", FOLDERS[2], vec![own(VAULT), "doc:*".into()]),
            ("buckets", "objects", some()),
            ("buckets", "external", vec![ADMIN.into()]),
            ("streams", "guarded", some()),
            ("workflows", "guarded", some()),
        ];
        let secret = own([MEMBER, VAULT][(index + index / 2) % 2]);
        Self {
            order,
            store: [Store::Sqlite, Store::Postgres][index % 2],
            tcp: [secret.clone(), own(DOC)],
            secret,
            writers,
            ids,
        }
    }

    /// The member of a family that has the secret's ids.
    pub fn own(&self, family: &str) -> String {
        bind(family, &self.ids[0])
    }

    /// The member that has none of them.
    pub fn foreign(&self, family: &str) -> String {
        bind(family, &self.ids[1])
    }

    /// The member that has only the secret's organisation.
    pub fn neighbour(&self, family: &str) -> String {
        let mut ids = self.ids[1].clone();
        ids.insert("{org}".into(), self.ids[0]["{org}"].clone());
        bind(family, &ids)
    }

    pub fn is_hidden(&self, label: &str) -> bool {
        self.order.flows(&self.secret, label)
    }

    /// G13: whether code of this action may rise to `label`, or start a callee there.
    pub fn is_within_ceiling(&self, grants: &[String], action: &str, label: &str) -> bool {
        let mut limits = grants.to_vec();
        for pattern in UP_TO.into_iter().filter(|_| action == CLIMBER) {
            limits.extend(match pattern.contains('{') {
                true => Order::own(grants, pattern, |grant, it| self.order.flows(grant, it)),
                false => members(pattern),
            });
        }
        self.order.may_read(&limits, label)
    }

    /// G14: whether `label` may write under this name.
    pub fn may_write(&self, label: &str, table: &str, name: &str) -> bool {
        match self.writers.iter().find(|it| (it.0, it.1) == (table, name)) {
            Some((.., writers)) => writers.iter().any(|it| bindings(it, label).is_some()),
            None => label != PUBLIC,
        }
    }

    /// Where a request starts, unless it is refused. `ids` are those in its path.
    pub fn start(
        &self,
        grants: &[String],
        route: Option<Route>,
        ids: &Bindings,
        chosen: Option<&str>,
    ) -> Option<String> {
        let Some(route) = route else {
            return match (grants, chosen) {
                ([], _) => chosen.is_none_or(|it| it == PUBLIC).then(|| PUBLIC.into()),
                _ => only(
                    grants
                        .iter()
                        .filter(|it| chosen.is_none_or(|chosen| chosen == *it)),
                )
                .cloned(),
            };
        };
        let at = bind(route.at, ids);
        let label = match chosen {
            Some(chosen) => chosen.into(),
            None if !at.contains('{') => at.clone(),
            None => only(Order::own(grants, &at, |grant, it| {
                self.order.flows(it, grant)
            }))
            .filter(|label| {
                let reads = |grant: &String, label: &String| self.order.flows(label, grant);
                let is_beside = |grant| !members(&at).iter().any(|it| reads(grant, it));
                grants.iter().all(|it| reads(it, label) || is_beside(it))
            })?,
        };
        let is_allowed = self.order.may_read(grants, &label) && bindings(&at, &label).is_some();
        (is_allowed && self.has_needs(grants, route, &label)).then_some(label)
    }

    pub fn has_needs(&self, grants: &[String], route: Route, label: &str) -> bool {
        route.needs.is_none_or(|needs| {
            bindings(route.at, label)
                .is_some_and(|ids| self.order.may_read(grants, &bind(needs, &ids)))
        })
    }

    /// Where [`RAISED`] runs, unless it is refused.
    pub fn runs_at(&self, grants: &[String], caller: &str) -> Option<String> {
        let flows = |from: &str, to: &str| self.order.flows(from, to);
        let own = Order::own(grants, VAULT, |grant, it| {
            flows(grant, it) || flows(it, grant)
        });
        only(own.into_iter().filter(|it| flows(caller, it)))
    }

    /// Where [`DECLASSIFIER`] runs, if that is below its caller.
    pub fn declassifies(&self, grants: &[String], caller: &str) -> Option<String> {
        let flows = |from: &str, to: &str| self.order.flows(from, to);
        let is_between = |low: &String| {
            let highs = members(&bind(VAULT, &bindings(ORG, low).unwrap()));
            low != caller && flows(low, caller) && highs.iter().any(|high| flows(caller, high))
        };
        only(
            Order::own(grants, ORG, |grant, it| flows(it, grant))
                .into_iter()
                .filter(is_between),
        )
    }

    /// These labels have the operator's secrets. The first stands for the deployment.
    pub fn owners(&self) -> [String; 4] {
        [
            PUBLIC.into(),
            self.own(ORG),
            self.secret.clone(),
            self.foreign(MEMBER),
        ]
    }

    /// G15: the number of the owner whose secret code at `label` gets, if one is the nearest.
    pub fn secret_in_code(&self, label: &str) -> Option<usize> {
        let (owners, flows) = (self.owners(), |from: &str, to: &str| {
            self.order.flows(from, to)
        });
        let below = Vec::from_iter(owners.iter().filter(|it| flows(it, label)));
        (owners.iter())
            .position(|it| below.contains(&it) && below.iter().all(|lower| flows(lower, it)))
    }

    /// G15: the same for a request to the origin that accepts [`MEMBER`], unless that is refused.
    pub fn secret_in_header(&self, label: &str) -> Option<usize> {
        let member = only(
            members(MEMBER)
                .into_iter()
                .filter(|it| self.order.flows(label, it)),
        )?;
        let own = self
            .owners()
            .iter()
            .position(|it| *it == member && member == label);
        Some(own.unwrap_or(0))
    }

    pub fn may_give(&self, grants: &[String], label: &str) -> bool {
        GIVES.iter().any(|(given, needs)| {
            bindings(given, label)
                .is_some_and(|ids| self.order.may_read(grants, &bind(needs, &ids)))
        })
    }
}
