//! Finds sibling modules that depend on each other in a cycle, at any level of a crate.
//!
//! Module `a` depends on its sibling `b` if a path anywhere inside `a` leads into `b`. The check
//! knows no types, so it does not see a call of a method that a third module implements.

mod graph;
mod mentions;
mod modules;
mod resolve;

use std::path::Path;

/// Describes each cycle in the crate with this root file, in one line for each dependency.
pub fn find(root: &Path) -> anyhow::Result<Vec<String>> {
    let edges = graph::edges(&modules::read(root)?);
    let line = |edge @ (from, to): &graph::Edge| {
        let (from, to) = (from.join("::"), to.join("::"));
        format!("{from} -> {to} at {}\n", edges[edge])
    };
    let describe = |cycle: Vec<_>| cycle.into_iter().map(line).collect();
    Ok(graph::cycles(&edges).into_iter().map(describe).collect())
}
