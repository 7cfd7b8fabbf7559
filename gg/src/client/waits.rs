//! Which thunks wait for which. A thunk's output can be a thunk that needs it, and such a build would never end.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};

use crate::Hash;

/// `Waits` holds, for each unfinished thunk, the thunks whose outputs it has asked for.
#[derive(Default)]
pub(super) struct Waits(RefCell<HashMap<Hash, Vec<Hash>>>);

impl Waits {
    /// Notes that `waiter` waits for `needed`. It fails if `needed` cannot finish before `waiter` does.
    pub fn add(&self, waiter: &Hash, needed: &Hash) -> Result<()> {
        let mut waits = self.0.borrow_mut();
        let (mut unvisited, mut seen) = (vec![needed], HashSet::new());
        while let Some(thunk) = unvisited.pop() {
            ensure!(thunk != waiter, "the thunk {waiter} needs its own output");
            let next = waits.get(thunk).into_iter().flatten();
            unvisited.extend(next.filter(|it| seen.insert(*it)));
        }
        let list = waits.entry(waiter.clone()).or_default();
        list.push(needed.clone());
        Ok(())
    }

    pub fn finish(&self, thunk: &Hash) {
        self.0.borrow_mut().remove(thunk);
    }
}
