//! The dependencies between sibling modules, and the cycles among them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::modules::{Modules, Name};
use crate::resolve;

/// An `Edge` leads from a module to a sibling that it depends on.
pub type Edge = (Name, Name);
/// `Edges` maps each edge to the file and line of one path that makes it.
pub type Edges = BTreeMap<Edge, String>;

pub fn edges(modules: &Modules) -> Edges {
    let mut edges = Edges::new();
    for (name, module) in modules {
        for mention in &module.mentions {
            // Where the path goes after it has entered a sibling is that sibling's dependency.
            let route = resolve::route(modules, name, mention);
            if let Some(edge) = route.iter().find_map(|passed| siblings(name, passed)) {
                let place = || format!("{}:{}", module.file.display(), mention.line);
                edges.entry(edge).or_insert_with(place);
            }
        }
    }
    edges
}

/// Returns the siblings that hold two modules, unless one module is inside the other.
fn siblings(from: &[String], to: &[String]) -> Option<Edge> {
    let fork = from.iter().zip(to).position(|(a, b)| a != b)?;
    Some((from[..=fork].to_vec(), to[..=fork].to_vec()))
}

/// Returns enough cycles to show every edge that is in one, shortest first.
pub fn cycles(edges: &Edges) -> Vec<Vec<&Edge>> {
    let through = |edge| shortest_cycle(edges, edge);
    let mut cycles: Vec<_> = edges.keys().filter_map(through).collect();
    cycles.sort_by_key(Vec::len);
    let mut shown = BTreeSet::new();
    cycles.retain(|cycle| {
        let before = shown.len();
        shown.extend(cycle.iter().copied());
        shown.len() > before
    });
    cycles
}

fn shortest_cycle<'a>(edges: &'a Edges, first: &'a Edge) -> Option<Vec<&'a Edge>> {
    let mut reached = BTreeSet::from([&first.1]);
    let mut queue = VecDeque::from([(&first.1, vec![first])]);
    while let Some((end, path)) = queue.pop_front() {
        if *end == first.0 {
            return Some(path);
        }
        for edge in edges.keys().filter(|edge| edge.0 == *end) {
            if reached.insert(&edge.1) {
                queue.push_back((&edge.1, [&path[..], &[edge]].concat()));
            }
        }
    }
    None
}
