//! Gathers the questions that many thunks ask at one time into a few requests.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use tokio::sync::Mutex;

use crate::Hash;

/// A `Batch` holds the pending questions and known answers, by hash. Each hash is asked about only once.
#[derive(Debug)]
pub(super) struct Batch<Answer> {
    waiting: RefCell<BTreeSet<Hash>>,
    answers: RefCell<HashMap<Hash, Option<Answer>>>,
    turn: Mutex<()>,
}

impl<Answer> Default for Batch<Answer> {
    fn default() -> Self {
        Self {
            waiting: RefCell::default(),
            answers: RefCell::default(),
            turn: Mutex::new(()),
        }
    }
}

impl<Answer: Clone> Batch<Answer> {
    /// Makes sure that `hashes` have been asked about. Whoever has the turn calls `for_all` for all who wait.
    pub async fn ask(
        &self,
        hashes: &[Hash],
        for_all: impl AsyncFnOnce(&[Hash]) -> Result<Vec<(Hash, Answer)>>,
    ) -> Result<()> {
        let is_new = |hash: &Hash| !self.answers.borrow().contains_key(hash);
        self.waiting
            .borrow_mut()
            .extend(hashes.iter().filter(|it| is_new(it)).cloned());
        tokio::task::yield_now().await;
        let _turn = self.turn.lock().await;
        if hashes.iter().any(is_new) {
            // This caller's hashes are added again, as an earlier turn may have taken them and failed.
            let mut all = self.waiting.take();
            all.extend(hashes.iter().cloned());
            let all: Vec<Hash> = all.into_iter().filter(is_new).collect();
            let found = for_all(&all).await?;
            let mut answers = self.answers.borrow_mut();
            answers.extend(all.into_iter().map(|hash| (hash, None)));
            answers.extend(found.into_iter().map(|(hash, answer)| (hash, Some(answer))));
        }
        Ok(())
    }

    pub fn answer(&self, hash: &Hash) -> Option<Answer> {
        self.answers.borrow().get(hash).cloned().flatten()
    }

    pub fn learn(&self, hash: Hash, answer: Answer) {
        self.answers.borrow_mut().insert(hash, Some(answer));
    }
}
