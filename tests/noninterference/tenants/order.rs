//! The test's own model of labels with several parameters. It knows only a few ids, and tries them all, so it
//! shares no method with the code under test.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use crate::setting::{PUBLIC, TOP};

/// A careless comparison takes each of these for another: as a pattern of SQL, without regard to case, as a
/// prefix, or after decoding.
pub const IDS: [&str; 8] = [
    "a_c", "abc", "A_C", "a%c", "a_c/d", "a_c%2Fd", "a_cd", "a*c",
];
/// The families that have one parameter, whose ids are not encoded.
const SIMPLE: [&str; 5] = ["org", "admin", "bank", "person", "topic"];

pub type Bindings = BTreeMap<String, String>;

pub struct Order {
    /// Each pair has a family and one that is directly above it.
    pub edges: Vec<(&'static str, &'static str)>,
    known: Mutex<BTreeMap<String, Arc<BTreeSet<String>>>>,
}

impl Order {
    pub fn new(edges: Vec<(&'static str, &'static str)>) -> Self {
        let known = Mutex::default();
        Self { edges, known }
    }

    pub fn flows(&self, from: &str, to: &str) -> bool {
        from == PUBLIC || to == TOP || self.above(from).contains(to)
    }

    pub fn may_read(&self, grants: &[String], label: &str) -> bool {
        label == PUBLIC || grants.iter().any(|grant| self.flows(label, grant))
    }

    /// The members of `pattern` that follow from a grant: each is the only one that is `related` to it.
    pub fn own(
        grants: &[String],
        pattern: &str,
        related: impl Fn(&str, &str) -> bool,
    ) -> Vec<String> {
        let all = members(pattern);
        let of = |grant: &String| only(all.iter().filter(|it| related(grant, it)).cloned());
        Vec::from_iter(BTreeSet::from_iter(grants.iter().filter_map(of)))
    }

    /// The least label above both, if there is one below `top`.
    pub fn join(&self, one: &str, other: &str) -> Option<String> {
        let (one, other) = (self.above(one), self.above(other));
        let bounds = Vec::from_iter(one.intersection(&other));
        let is_least = |it: &&&String| bounds.iter().all(|bound| self.flows(it, bound));
        bounds.iter().find(is_least).map(ToString::to_string)
    }

    fn above(&self, label: &str) -> Arc<BTreeSet<String>> {
        if let Some(known) = self.known.lock().unwrap().get(label) {
            return Arc::clone(known);
        }
        let mut all = BTreeSet::from([label.to_owned()]);
        for (lower, upper) in &self.edges {
            let next = bindings(lower, label).map(|ids| members(&bind(upper, &ids)));
            for next in next.into_iter().flatten() {
                all.extend(self.above(&next).iter().cloned());
            }
        }
        let all = Arc::new(all);
        self.known
            .lock()
            .unwrap()
            .insert(label.into(), Arc::clone(&all));
        all
    }
}

pub fn only<T>(all: impl IntoIterator<Item = T>) -> Option<T> {
    let mut all = all.into_iter();
    all.next().filter(|_| all.next().is_none())
}

pub fn family(label: &str) -> &str {
    label.split(':').next().unwrap()
}

pub fn spell(family: &str, ids: &[impl AsRef<str>]) -> String {
    let ids = Vec::from_iter(ids.iter().map(AsRef::as_ref));
    match ids[..] {
        [] => family.into(),
        [id] => format!("{family}:{id}"),
        _ => format!(
            "{family}:{}",
            Vec::from_iter(ids.into_iter().map(encode)).join("/")
        ),
    }
}

pub fn encode(id: &str) -> String {
    id.replace('%', "%25").replace('/', "%2F")
}

fn parts(label: &str) -> Vec<String> {
    let decode = |id: &str| id.replace("%2F", "/").replace("%25", "%");
    match label.split_once(':') {
        None => Vec::new(),
        Some((family, id)) if SIMPLE.contains(&family) => vec![id.into()],
        Some((_, ids)) => ids.split('/').map(decode).collect(),
    }
}

fn is_open(part: &str) -> bool {
    part == "*" || part.starts_with('{')
}

/// What each parameter stands for, with its braces, if `label` is a member of `pattern`.
pub fn bindings(pattern: &str, label: &str) -> Option<Bindings> {
    (family(pattern) == family(label)).then_some(())?;
    let pairs = parts(pattern).into_iter().zip(parts(label));
    let (open, fixed): (Vec<_>, Vec<_>) = pairs.partition(|(part, _)| is_open(part));
    let named = open.into_iter().filter(|(part, _)| part != "*");
    fixed
        .iter()
        .all(|(part, id)| part == id)
        .then(|| named.collect())
}

pub fn bind(pattern: &str, bindings: &Bindings) -> String {
    let bind = |part: String| bindings.get(&part).cloned().unwrap_or(part);
    spell(
        family(pattern),
        &Vec::from_iter(parts(pattern).into_iter().map(bind)),
    )
}

pub fn members(pattern: &str) -> Vec<String> {
    let mut all = vec![Vec::new()];
    for part in &parts(pattern) {
        let ids = if is_open(part) { &IDS[..] } else { &[&**part] };
        let longer = |start: &Vec<String>| {
            Vec::from_iter(
                ids.iter()
                    .map(|id| [&start[..], &[id.to_string()]].concat()),
            )
        };
        all = all.iter().flat_map(longer).collect();
    }
    all.iter().map(|ids| spell(family(pattern), ids)).collect()
}
