//! Families with several parameters, against a model that lists every label.
#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use trapeze_policy::{Label, Policy, Scope};

const IDS: [&str; 2] = ["a/b", "a%2Fb"];
const NAMES: [&str; 3] = ["x", "y", "z"];

/// Node `i` has the parameters `parameters[i]`. An edge `(i, j, swap)`, with `i < j`, puts `i` below `j`, and
/// may name `j`'s parameters in reverse.
#[derive(Debug, Clone)]
struct Graph {
    parameters: Vec<Vec<&'static str>>,
    edges: Vec<(usize, usize, bool)>,
}

fn graphs() -> impl Strategy<Value = Graph> {
    let parameters = prop::sample::subsequence(&NAMES[..], 0..=3).prop_shuffle();
    let edges = prop::collection::vec((0..5_usize, 0..5_usize, any::<bool>()), 0..14);
    (prop::collection::vec(parameters, 5), edges).prop_map(|(parameters, mut edges)| {
        edges.retain(|&(lower, upper, _)| lower < upper);
        for (lower, upper, swap) in &mut edges {
            *swap &= parameters[*upper]
                .iter()
                .all(|it| parameters[*lower].contains(it));
        }
        Graph { parameters, edges }
    })
}

fn spell(node: usize, parts: Vec<String>) -> String {
    match &parts[..] {
        [] => format!("n{node}"),
        [only] => format!("n{node}:{only}"),
        _ => {
            let encoded = parts
                .iter()
                .map(|it| it.replace('%', "%25").replace('/', "%2F"));
            format!("n{node}:{}", Vec::from_iter(encoded).join("/"))
        }
    }
}

impl Graph {
    fn member(&self, node: usize, swap: bool, id: impl Fn(&str) -> String) -> String {
        let mut parts = Vec::from_iter(self.parameters[node].iter().map(|name| id(name)));
        if swap {
            parts.reverse();
        }
        spell(node, parts)
    }

    fn policy(&self) -> Policy {
        let (mut text, braced) = (String::from("edition = 2\n[labels]\n"), |name: &str| {
            format!("{{{name}}}")
        });
        for node in 0..self.parameters.len() {
            let above = self.edges.iter().filter(|edge| edge.0 == node);
            let above = Vec::from_iter(above.map(|edge| self.member(edge.1, edge.2, braced)));
            text += &format!("{:?} = {above:?}\n", self.member(node, false, braced));
        }
        Policy::parse("test.toml", &text).unwrap()
    }

    /// Maps each label to all that it flows to, by writing each line out for every choice of ids.
    fn model(&self) -> BTreeMap<String, BTreeSet<String>> {
        let mut above = BTreeMap::<String, BTreeSet<String>>::new();
        for node in (0..self.parameters.len()).rev() {
            for choice in 0..8 {
                let id = |name: &str| {
                    IDS[choice >> NAMES.iter().position(|it| *it == name).unwrap() & 1].into()
                };
                let own = self.member(node, false, id);
                let edges = self.edges.iter().filter(|edge| edge.0 == node);
                let higher = Vec::from_iter(
                    edges.flat_map(|edge| above[&self.member(edge.1, edge.2, id)].clone()),
                );
                above
                    .entry(own.clone())
                    .or_default()
                    .extend(higher.into_iter().chain([own, "top".into()]));
            }
        }
        above
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn flows_scopes_and_joins_agree_with_the_model(graph in graphs()) {
        let (policy, model) = (graph.policy(), graph.model());
        let has = |scopes: &[Scope], label: &Label| scopes.iter().any(|it| it.contains(label));
        for (text, above) in &model {
            let from = policy.label(text).unwrap();
            prop_assert_eq!(&from.to_string(), text);
            for (other, also_above) in &model {
                let (to, expected) = (policy.label(other).unwrap(), above.contains(other));
                prop_assert_eq!(policy.flows_to(&from, &to), expected, "{} to {}", from, to);
                prop_assert_eq!(has(policy.read_store(&to).visible(), &from), expected);
                prop_assert_eq!(has(policy.write_store(&from).superseded(), &to), expected);
                let (join, bounds) = (policy.join(&from, &to).to_string(), above & also_above);
                prop_assert!(bounds.contains(&join), "{} and {} give {}", from, to, join);
                let is_least = |it: &&String| model.get(*it).is_some_and(|above| above.is_superset(&bounds));
                prop_assert!(bounds.iter().find(is_least).is_none_or(|least| *least == join), "{} and {}", from, to);
            }
        }
    }
}

fn policy(lines: &str) -> Policy {
    Policy::parse("policy.toml", &format!("edition = 2\n[labels]\n{lines}")).unwrap()
}

#[test]
fn a_member_has_one_spelling_and_one_id_for_each_parameter() {
    let policy = policy("'member:{org}/{user}' = []\n'org:{org}' = []");
    let read = |text: &str| {
        policy
            .label(text)
            .map_or_else(|why| why.to_string(), |it| it.to_string())
    };
    assert_eq!(read("member:a%2fb/50%25"), "member:a%2Fb/50%25");
    assert_eq!(read("org:a/b%"), "org:a/b%");
    for (text, cause) in [
        ("member:acme", "one id for each parameter"),
        ("member:a/b/c", "one id for each parameter"),
        ("member:acme/", "cannot be empty"),
        ("member:acme/50%", "%25"),
        ("member:acme/%41", "%25"),
        ("member:acme/a\nb", "control characters"),
        (&format!("member:a/{}", "x".repeat(254)), "255 bytes"),
    ] {
        assert!(read(text).contains(cause), "{text}: {}", read(text));
    }
}

#[test]
fn a_renamed_parameter_changes_nothing_and_a_loosened_one_does() {
    let first = "[labels]\n'org:{id}' = ['admin:{id}']\n'admin:{id}' = []";
    let old = Policy::parse("policy.toml", first).unwrap().flows();
    let changes = |lines| {
        Vec::from_iter(
            policy(lines)
                .changes_since(&old)
                .iter()
                .map(ToString::to_string),
        )
    };
    assert_eq!(
        changes("'org:{org}' = ['admin:{org}']\n'admin:{o}' = []"),
        [""; 0]
    );
    let loosened = "'org:{org}' = ['admin:{o}']\n'admin:{o}' = []";
    assert_eq!(
        changes(loosened),
        ["org:{id} would flow to every admin:{o}, which could then read its data"]
    );
    assert_eq!(
        policy(loosened).doubtful_flows(),
        ["every org:{org} flows to every admin:{o}, as the two share no parameter"]
    );
    let widened = changes("'org:{org}' = []\n'admin:{org}/{user}' = []");
    assert!(
        widened[0].starts_with("admin:{id} is gone")
            && widened[1].starts_with("admin:{org}/{user} is new"),
        "{widened:?}"
    );
}
