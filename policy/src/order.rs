//! The partial order on labels: a graph with one node per named label or family.
//!
//! An edge between two families relates members with the same id. An edge between a family and a
//! named label relates every member.

use std::collections::{HashMap, HashSet};

use crate::label::{ID_PLACEHOLDER, PUBLIC, TOP};
use crate::suggest::nearest;
use crate::{Label, LabelError, Scope};

#[derive(Debug, Default)]
pub(crate) struct Order {
    nodes: Vec<Node>,
    by_stem: HashMap<String, usize>,
}

#[derive(Debug)]
struct Node {
    stem: String,
    above: Vec<usize>,
    below: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Direction {
    Up,
    Down,
}

/// A `Step` records a node that a search has reached, and the step that it was reached from.
struct Step {
    node: usize,
    /// This says whether the step reaches only the family's member that has the starting label's id.
    same_id: bool,
    from: Option<usize>,
}

impl Node {
    fn is_family(&self) -> bool {
        self.stem.ends_with(':')
    }
}

impl Order {
    pub fn single() -> Self {
        let mut order = Self::default();
        order.declare(PUBLIC);
        order
    }

    pub fn with_bounds() -> Self {
        let mut order = Self::single();
        order.declare(TOP);
        order
    }

    pub fn declare(&mut self, stem: &str) -> usize {
        self.by_stem.insert(stem.into(), self.nodes.len());
        self.nodes.push(Node {
            stem: stem.into(),
            above: Vec::new(),
            below: Vec::new(),
        });
        self.nodes.len() - 1
    }

    pub fn node(&self, stem: &str) -> Option<usize> {
        self.by_stem.get(stem).copied()
    }

    pub fn connect(&mut self, lower: usize, upper: usize) {
        self.nodes[lower].above.push(upper);
        self.nodes[upper].below.push(lower);
    }

    /// Puts `public` below everything and `top` above. The order must have no cycle.
    pub fn connect_bounds(&mut self) {
        let (Some(public), Some(top)) = (self.node(PUBLIC), self.node(TOP)) else {
            return;
        };
        // `top` comes last, so that it gets an edge from `public` only if there is nothing between.
        for node in (0..self.nodes.len()).rev().filter(|&node| node != public) {
            if self.nodes[node].above.is_empty() && node != top {
                self.connect(node, top);
            }
            if self.nodes[node].below.is_empty() {
                self.connect(public, node);
            }
        }
    }

    /// Returns the nodes of one cycle, each directly below the next.
    pub fn find_cycle(&self) -> Option<Vec<usize>> {
        // Peel off nodes with nothing left above them; what remains leads into a cycle.
        let mut left: Vec<usize> = self.nodes.iter().map(|node| node.above.len()).collect();
        let mut peeled: Vec<usize> = (0..left.len()).filter(|&node| left[node] == 0).collect();
        while let Some(node) = peeled.pop() {
            for &lower in &self.nodes[node].below {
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
            node = *self.nodes[node]
                .above
                .iter()
                .find(|&&upper| left[upper] > 0)?;
        }
        Some(walk.split_off(seen[&node]))
    }

    pub fn spelling(&self, node: usize) -> String {
        let node = &self.nodes[node];
        let id = if node.is_family() { ID_PLACEHOLDER } else { "" };
        format!("{}{id}", node.stem)
    }

    pub fn spellings(&self) -> impl Iterator<Item = String> {
        (0..self.nodes.len()).map(|node| self.spelling(node))
    }

    /// Returns each pair of a node and one that is directly above it.
    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> {
        let nodes = self.nodes.iter().enumerate();
        nodes.flat_map(|(lower, node)| node.above.iter().map(move |&upper| (lower, upper)))
    }

    pub fn label(&self, text: &str) -> Result<Label, LabelError> {
        let (stem, id) = text.split_at(text.find(':').map_or(text.len(), |colon| colon + 1));
        match (self.node(stem), self.node(text)) {
            (Some(node), _) if self.nodes[node].is_family() => Label::member(stem, id),
            (_, Some(_)) => Ok(Label::named(text)),
            _ => Err(LabelError::Unknown {
                text: text.chars().take(300).collect(),
                suggestion: self.suggestion(stem, id),
            }),
        }
    }

    fn suggestion(&self, stem: &str, id: &str) -> Option<String> {
        let stem = nearest(stem, self.nodes.iter().map(|node| &node.stem))?;
        Some(match (stem.ends_with(':'), id) {
            (false, _) => stem.clone(),
            (true, "") => format!("{stem}{ID_PLACEHOLDER}"),
            (true, id) => format!("{stem}{}", id.chars().take(64).collect::<String>()),
        })
    }

    /// Returns `label` and everything above or below it. The result is empty for another policy's label.
    pub fn closure(&self, label: &Label, direction: Direction) -> Vec<Scope> {
        let steps = self.search(label, direction);
        let whole: HashSet<usize> = steps
            .iter()
            .filter(|step| !step.same_id)
            .map(|step| step.node)
            .collect();
        let needed = steps
            .iter()
            .filter(|step| !(step.same_id && whole.contains(&step.node)));
        needed.map(|step| self.scope(step, label)).collect()
    }

    /// Returns a shortest chain from `from` up to `to`, both included.
    pub fn chain(&self, from: &Label, to: &Label) -> Option<Vec<Scope>> {
        let steps = self.search(from, Direction::Up);
        let last = steps
            .iter()
            .find(|step| self.scope(step, from).contains(to))?;
        let back = std::iter::successors(Some(last), |step| step.from.map(|index| &steps[index]));
        let mut chain: Vec<Scope> = back.map(|step| self.scope(step, from)).collect();
        chain[0] = Scope::One(to.clone());
        chain.reverse();
        Some(chain)
    }

    fn scope(&self, step: &Step, start: &Label) -> Scope {
        let node = &self.nodes[step.node];
        if step.same_id {
            Scope::One(Label::in_family(&node.stem, start.id()))
        } else if node.is_family() {
            Scope::Family(node.stem.clone())
        } else {
            Scope::One(Label::named(&node.stem))
        }
    }

    /// Searches the graph from `start`, breadth first.
    fn search(&self, start: &Label, direction: Direction) -> Vec<Step> {
        let first = self.node(start.stem()).map(|node| Step {
            node,
            same_id: self.nodes[node].is_family(),
            from: None,
        });
        let mut steps = Vec::from_iter(first);
        let mut seen = HashSet::new();
        let mut index = 0;
        while let Some(&Step { node, same_id, .. }) = steps.get(index) {
            let neighbours = match direction {
                Direction::Up => &self.nodes[node].above,
                Direction::Down => &self.nodes[node].below,
            };
            for &node in neighbours {
                let same_id = same_id && self.nodes[node].is_family();
                if seen.insert((node, same_id)) {
                    let from = Some(index);
                    steps.push(Step {
                        node,
                        same_id,
                        from,
                    });
                }
            }
            index += 1;
        }
        steps
    }
}
