//! The label order against its laws, and against a model that lists every label.
#![cfg(test)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use trapeze_policy::{Ceiling, Grants, Label, Policy, Scope};

const IDS: [&str; 3] = ["a", "a:b", "{id}"];

/// A random order of labels. Node `i` is a family if `families[i]`; an edge `(i, j)`, with `i < j`, puts `i`
/// below `j`.
#[derive(Debug, Clone)]
struct Graph {
    families: Vec<bool>,
    edges: Vec<(usize, usize)>,
}

fn graphs() -> impl Strategy<Value = Graph> {
    let edges = prop::collection::vec((0..7_usize, 0..7_usize), 0..12);
    (prop::collection::vec(any::<bool>(), 0..7), edges).prop_map(|(families, mut edges)| {
        edges.retain(|&(lower, upper)| lower < upper && upper < families.len());
        Graph { families, edges }
    })
}

impl Graph {
    fn spell(&self, node: usize, id: &str) -> String {
        if self.families[node] {
            format!("n{node}:{id}")
        } else {
            format!("n{node}")
        }
    }

    fn policy(&self) -> Policy {
        let mut text = String::from("[labels]\n");
        for node in 0..self.families.len() {
            let above = self.edges.iter().filter(|edge| edge.0 == node);
            let above: Vec<_> = above.map(|edge| self.spell(edge.1, "{id}")).collect();
            text += &format!("{:?} = {above:?}\n", self.spell(node, "{id}"));
        }
        Policy::parse("test.toml", &text).unwrap()
    }

    fn labels(&self, policy: &Policy) -> Vec<Label> {
        let mut texts = vec!["public".to_owned(), "top".to_owned()];
        texts.extend((0..self.families.len()).flat_map(|node| IDS.map(|id| self.spell(node, id))));
        texts.dedup();
        texts
            .iter()
            .map(|text| policy.label(text).unwrap())
            .collect()
    }

    /// Says whether `from` flows to `to` in the model, which follows the edges with each id written out.
    fn model_flows(&self, from: &str, to: &str) -> bool {
        let mut steps = self.edges.iter().flat_map(|&(lower, upper)| {
            IDS.map(|id| (self.spell(lower, id), self.spell(upper, id)))
        });
        from == to
            || from == "public"
            || to == "top"
            || steps.any(|(lower, upper)| lower == from && self.model_flows(&upper, to))
    }
}

fn flows(policy: &Policy, from: &Label, to: &Label) -> bool {
    policy.flows_to(from, to)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_order_is_reflexive_antisymmetric_and_transitive(graph in graphs()) {
        let policy = graph.policy();
        let labels = graph.labels(&policy);
        for a in &labels {
            prop_assert!(flows(&policy, a, a));
            for b in labels.iter().filter(|b| flows(&policy, a, b)) {
                prop_assert!(a == b || !flows(&policy, b, a), "{a} and {b}");
                for c in labels.iter().filter(|c| flows(&policy, b, c)) {
                    prop_assert!(flows(&policy, a, c), "{a}, {b}, {c}");
                }
            }
        }
    }

    #[test]
    fn every_decision_agrees_with_the_model(graph in graphs()) {
        let policy = graph.policy();
        let labels = graph.labels(&policy);
        let count = |scopes: &[Scope], label| scopes.iter().filter(|s| s.contains(label)).count();
        for from in &labels {
            for to in &labels {
                let expected = graph.model_flows(&from.to_string(), &to.to_string());
                prop_assert_eq!(flows(&policy, from, to), expected, "{} to {}", from, to);
                prop_assert_eq!(policy.raise(Ceiling { action: "", grants: &Grants::default() }, from, to.clone()).is_ok(), expected);
                prop_assert_eq!(count(policy.read_store(to).visible(), from), usize::from(expected));
                prop_assert_eq!(count(policy.write_store(from).superseded(), to), usize::from(expected));
            }
        }
    }

    #[test]
    fn a_join_is_above_both_and_is_the_least_such_label_if_there_is_one(graph in graphs()) {
        let policy = graph.policy();
        let labels = graph.labels(&policy);
        for (one, other) in labels.iter().flat_map(|one| labels.iter().map(move |other| (one, other))) {
            let join = policy.join(one, other);
            prop_assert_eq!(&join, &policy.join(other, one));
            let is_bound = |label: &&Label| flows(&policy, one, label) && flows(&policy, other, label);
            let bounds: Vec<&Label> = labels.iter().filter(is_bound).collect();
            prop_assert!(bounds.contains(&&join), "{one} and {other}: {join}");
            let least = bounds.iter().find(|low| bounds.iter().all(|bound| flows(&policy, low, bound)));
            prop_assert!(least.is_none_or(|least| **least == join), "{one} and {other}: {join}");
        }
    }

    #[test]
    fn an_id_never_becomes_another_label(one in "[:%_{}a-c*\\\\']{1,8}", other in "[:%_{}a-c*\\\\']{1,8}") {
        let text = "[labels]\n'a:{id}' = ['b:{id}']\n'b:{id}' = []\n'a_:{id}' = []\nc = []";
        let policy = Policy::parse("test.toml", text).unwrap();
        let label = |family: &str, id: &str| policy.label(&format!("{family}:{id}")).unwrap();
        let mine = label("a", &one);
        prop_assert_eq!((mine.stem(), mine.id()), ("a:", one.as_str()));
        prop_assert_eq!(flows(&policy, &mine, &label("a", &other)), one == other);
        prop_assert_eq!(flows(&policy, &mine, &label("b", &other)), one == other);
        prop_assert!(!flows(&policy, &mine, &label("a_", &other)));
    }

    #[test]
    fn no_text_crashes_the_parser(text in "(\\[labels\\]\n)?[a-c\\[\\]\"':{}=, \r\néid.#]{0,60}") {
        if let Err(error) = Policy::parse("test.toml", &text) {
            prop_assert!(error.to_string().starts_with(&error.message));
        }
    }
}
