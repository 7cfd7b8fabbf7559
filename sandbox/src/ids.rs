//! The ids by which a tree knows its threads and processes.
//!
//! The kernel takes ids from one counter, which every activation advances. So a tree never sees those, and
//! its own are counted from the same start each time.

use std::collections::HashMap;

/// This id stands for the supervisor, which is the parent of the first process and of every orphan.
pub(crate) const SUPERVISOR: i32 = 1;
pub(crate) const OF_A_NEW_PROCESS: i32 = 2;
/// A copy's id is not its template's, because libraries notice a fork by the change.
pub(crate) const OF_A_COPY: i32 = 1000;
/// The kernel's ids end here too, so a futex word and a clock id have room for each one.
const LIMIT: i32 = 1 << 22;
/// The kernel never gives out this id, so a call that names it fails as for any process that is gone.
pub(crate) const NO_SUCH_ID: i32 = i32::MAX;

/// `Ids` translates between the kernel's ids, which are called real, and the tree's virtual ones. It
/// remembers a thread that has exited, as signals, groups and `wait` still name it.
pub(crate) struct Ids {
    /// This maps the real id of each living thread to that of its process. A traced thread keeps its id until
    /// the tracer has seen it exit.
    pub threads: HashMap<i32, i32>,
    virtual_ids: HashMap<i32, i32>,
    real_ids: HashMap<i32, i32>,
    latest: i32,
}

impl Ids {
    pub fn new(first: i32, known_as: i32) -> Self {
        Self {
            threads: HashMap::from([(first, first)]),
            virtual_ids: HashMap::from([(first, known_as)]),
            real_ids: HashMap::from([(known_as, first)]),
            latest: known_as,
        }
    }

    /// Gives a new thread the next virtual id, and returns that.
    pub fn assign(&mut self, real: i32) -> i32 {
        loop {
            self.latest = (self.latest + 1) % LIMIT;
            if self.latest > SUPERVISOR && self.living(self.latest).is_none() {
                break;
            }
        }
        if let Some(earlier) = self.virtual_ids.insert(real, self.latest) {
            self.real_ids.remove(&earlier);
        }
        if let Some(earlier) = self.real_ids.insert(self.latest, real) {
            self.virtual_ids.remove(&earlier);
        }
        self.latest
    }

    /// Returns the virtual id for a real one that the kernel has reported. It must never be a number that
    /// the tree chose, or the tree could find its real ids by trying them.
    pub fn virtual_id(&self, real: i32) -> Option<i32> {
        self.virtual_ids.get(&real).copied()
    }

    /// Translates an id that the kernel has reported, where 0 means nobody and an outsider is the supervisor.
    pub fn shown(&self, real: i32) -> i32 {
        match real {
            ..=0 => real,
            _ => self.virtual_id(real).unwrap_or(SUPERVISOR),
        }
    }

    /// Returns the virtual id of the process that a living thread belongs to.
    pub fn shown_process(&self, tid: i32) -> i32 {
        self.shown(self.threads.get(&tid).copied().unwrap_or(tid))
    }

    /// Returns the real id of a thread that the tree has or has had.
    pub fn real_id(&self, id: i32) -> Option<i32> {
        self.real_ids.get(&id).copied()
    }

    pub fn living(&self, id: i32) -> Option<i32> {
        self.real_id(id).filter(|it| self.threads.contains_key(it))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_real_id_that_is_used_again_gets_a_new_virtual_one() {
        let mut ids = Ids::new(700, OF_A_NEW_PROCESS);
        assert_eq!([ids.assign(900), ids.assign(900)], [3, 4]);
        assert_eq!([ids.real_id(3), ids.real_id(4)], [None, Some(900)]);
        assert_eq!([ids.shown(900), ids.shown(901), ids.shown(0)], [4, 1, 0]);
    }

    #[test]
    fn the_count_begins_again_at_the_limit_and_skips_the_living() {
        let mut ids = Ids::new(700, OF_A_NEW_PROCESS);
        ids.assign(701);
        ids.latest = LIMIT - 2;
        assert_eq!([ids.assign(702), ids.assign(703)], [LIMIT - 1, 3]);
        assert_eq!([ids.virtual_id(700), ids.virtual_id(701)], [Some(2), None]);
    }
}
