//! The partial order on labels: a graph with one node per named label or family.
//!
//! An edge relates the members that agree on the parameters which both of its ends have. A parameter that
//! only one end has ranges over all ids.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use crate::edition::Edition;
use crate::label::{PUBLIC, TOP, decoded};
use crate::scope::{Part, without_covered};
use crate::suggest::nearest;
use crate::{Label, LabelError, Scope};

pub(crate) const MAX_PARAMETERS: usize = 4;

#[derive(Debug, Default)]
pub(crate) struct Order {
    /// The edition decides how the rest of the policy may refer to labels.
    pub edition: Edition,
    nodes: Vec<Node>,
    by_stem: HashMap<String, usize>,
}

#[derive(Debug)]
struct Node {
    /// This holds the label, or the family with its parameters as they were declared.
    scope: Scope,
    above: Vec<Edge>,
    below: Vec<Edge>,
}

/// `Sources` says, for each of a family's parameters, at which position of another label its id is found.
/// `None` stands for all ids.
type Sources = [Option<u8>; MAX_PARAMETERS];

/// An `Edge` leads to a node, whose ids it takes from those of the node that it leaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Edge {
    node: usize,
    sources: Sources,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Direction {
    Up,
    Down,
}

/// A `Step` records what a search has reached, as one edge from its start, and the step before it.
struct Step {
    reached: Edge,
    from: Option<usize>,
}

/// Finds where each parameter of `to` stands in `from`.
fn sources(from: &Scope, to: &Scope) -> Sources {
    std::array::from_fn(|position| {
        let part = to.parts.get(position)?;
        let found = from.parts.iter().position(|other| other == part)?;
        u8::try_from(found).ok()
    })
}

impl Order {
    pub fn single() -> Self {
        let mut order = Self::default();
        order.declare((&Label::named(PUBLIC)).into());
        order
    }

    pub fn with_bounds(edition: Edition) -> Self {
        let mut order = Self::single();
        order.declare((&Label::named(TOP)).into());
        Self { edition, ..order }
    }

    pub fn declare(&mut self, scope: Scope) -> usize {
        self.by_stem.insert(scope.stem.clone(), self.nodes.len());
        self.nodes.push(Node {
            scope,
            above: Vec::new(),
            below: Vec::new(),
        });
        self.nodes.len() - 1
    }

    pub fn node(&self, stem: &str) -> Option<usize> {
        self.by_stem.get(stem).copied()
    }

    /// Returns the label or family with this stem, as it was declared.
    pub fn declaration(&self, stem: &str) -> Option<&Scope> {
        Some(&self.nodes[self.node(stem)?].scope)
    }

    pub fn declarations(&self) -> impl Iterator<Item = &Scope> {
        self.nodes.iter().map(|node| &node.scope)
    }

    /// Puts `upper` directly above `lower`. `reference` is `upper` with the names that the line gives its
    /// parameters.
    pub fn connect(&mut self, lower: usize, upper: usize, reference: &Scope) {
        let own = &self.nodes[lower].scope;
        let [up, down] =
            [(upper, own, reference), (lower, reference, own)].map(|(node, from, to)| {
                let sources = sources(from, to);
                Edge { node, sources }
            });
        self.nodes[lower].above.push(up);
        self.nodes[upper].below.push(down);
    }

    /// Puts `public` below everything and `top` above. The order must have no cycle.
    pub fn connect_bounds(&mut self) {
        let (Some(public), Some(top)) = (self.node(PUBLIC), self.node(TOP)) else {
            return;
        };
        // `top` comes last, so that it gets an edge from `public` only if there is nothing between.
        for node in (0..self.nodes.len()).rev().filter(|&node| node != public) {
            if self.nodes[node].above.is_empty() && node != top {
                self.connect(node, top, &self.nodes[top].scope.clone());
            }
            if self.nodes[node].below.is_empty() {
                self.connect(public, node, &self.nodes[node].scope.clone());
            }
        }
    }

    /// Returns the nodes of one cycle, each directly below the next.
    pub fn find_cycle(&self) -> Option<Vec<usize>> {
        // Peel off nodes with nothing left above them; what remains leads into a cycle.
        let mut left: Vec<usize> = self.nodes.iter().map(|node| node.above.len()).collect();
        let mut peeled: Vec<usize> = (0..left.len()).filter(|&node| left[node] == 0).collect();
        while let Some(node) = peeled.pop() {
            for &Edge { node: lower, .. } in &self.nodes[node].below {
                left[lower] -= 1;
                if left[lower] == 0 {
                    peeled.push(lower);
                }
            }
        }
        let mut node = left.iter().position(|&count| count > 0)?;
        let (mut walk, mut seen) = (Vec::new(), HashMap::new());
        while !seen.contains_key(&node) {
            seen.insert(node, walk.len());
            walk.push(node);
            let mut above = self.nodes[node].above.iter();
            node = above.find(|edge| left[edge.node] > 0)?.node;
        }
        Some(walk.split_off(seen[&node]))
    }

    pub fn spelling(&self, node: usize) -> String {
        self.nodes[node].scope.spelling()
    }

    pub fn spellings(&self) -> impl Iterator<Item = String> {
        self.declarations().map(Scope::spelling)
    }

    /// Returns each label or family with one that is directly above it, as a line of the policy has them.
    pub fn edges(&self) -> impl Iterator<Item = (&Scope, Scope)> {
        self.nodes
            .iter()
            .flat_map(move |Node { scope, above, .. }| {
                let upper = move |edge| self.follow(edge, |at| scope.parts[at].clone());
                above.iter().map(move |edge| (scope, upper(edge)))
            })
    }

    pub fn label(&self, text: &str) -> Result<Label, LabelError> {
        let (stem, id) = text.split_at(text.find(':').map_or(text.len(), |colon| colon + 1));
        match (self.declaration(stem), self.node(text)) {
            (Some(family), _) if family.parts.len() == 1 => Label::member(stem, &[id]),
            (Some(family), _) if family.parts.len() > 1 => {
                let parts: Vec<Cow<'_, str>> =
                    id.split('/').map(decoded).collect::<Result<_, _>>()?;
                match parts.len() == family.parts.len() {
                    true => Label::member(stem, &parts),
                    false => Err(LabelError::Parts(family.spelling())),
                }
            }
            (_, Some(_)) => Ok(Label::named(text)),
            _ => Err(LabelError::Unknown {
                text: text.chars().take(300).collect(),
                suggestion: self.suggestion(stem, id),
            }),
        }
    }

    fn suggestion(&self, stem: &str, id: &str) -> Option<String> {
        let found = self.declaration(nearest(stem, self.declarations().map(Scope::stem))?)?;
        Some(match found.parts.is_empty() || id.is_empty() {
            true => found.spelling(),
            false => format!("{}{id:.64}", found.stem),
        })
    }

    /// Returns `label` and everything above or below it. The result is empty for another policy's label.
    pub fn closure(&self, label: &Label, direction: Direction) -> Vec<Scope> {
        let (steps, ids) = (self.search(label, direction), label.parts());
        without_covered(steps.iter().map(|step| self.scope(step, &ids)).collect())
    }

    /// Returns a shortest chain from `from` up to `to`, both included.
    pub fn chain(&self, from: &Label, to: &Label) -> Option<Vec<Scope>> {
        let (steps, ids) = (self.search(from, Direction::Up), from.parts());
        let goal = self.node(to.stem())?;
        let mut arrivals = steps.iter().filter(|step| step.reached.node == goal);
        let last = arrivals.find(|step| self.scope(step, &ids).contains(to))?;
        let back = std::iter::successors(Some(last), |step| step.from.map(|index| &steps[index]));
        let mut chain: Vec<Scope> = back.map(|step| self.scope(step, &ids)).collect();
        chain[0] = to.into();
        chain.reverse();
        Some(chain)
    }

    fn scope(&self, step: &Step, ids: &[Cow<'_, str>]) -> Scope {
        self.follow(&step.reached, |at| Part::Id(ids[at].clone().into()))
    }

    /// Returns what an edge leads to. `source` gives the part at each position of the edge's start.
    fn follow(&self, edge: &Edge, source: impl Fn(usize) -> Part) -> Scope {
        let declared = &self.nodes[edge.node].scope;
        let part = |(own, at): (&Part, Option<u8>)| at.map_or(own.clone(), |at| source(at.into()));
        declared.with(declared.parts.iter().zip(edge.sources).map(part).collect())
    }

    /// Searches the graph from `start`, breadth first.
    fn search(&self, start: &Label, direction: Direction) -> Vec<Step> {
        let node = self.node(start.stem());
        let node = node.filter(|&it| self.nodes[it].scope.parts.len() == start.parts().len());
        let first = node.map(|node| {
            let sources = sources(&self.nodes[node].scope, &self.nodes[node].scope);
            let (reached, from) = (Edge { node, sources }, None);
            Step { reached, from }
        });
        let (mut steps, mut seen, mut index) = (Vec::from_iter(first), HashSet::new(), 0);
        while let Some(&Step { reached: here, .. }) = steps.get(index) {
            let edges = match direction {
                Direction::Up => &self.nodes[here.node].above,
                Direction::Down => &self.nodes[here.node].below,
            };
            for &Edge { node, sources } in edges {
                let sources = sources.map(|at| here.sources[usize::from(at?)]);
                let (reached, from) = (Edge { node, sources }, Some(index));
                if seen.insert(reached) {
                    steps.push(Step { reached, from });
                }
            }
            index += 1;
        }
        steps
    }
}
