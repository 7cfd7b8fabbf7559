//! Keeps activation records in memory. When it is full, the user who holds most loses her oldest record.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::rc::Rc;

use super::accounts::{Account, User};
use super::records::Record;

const MAX_BYTES: usize = 256 << 20;
/// A record is charged at least this much, so that a partition holds at most 20,000.
const LEAST_BYTES: usize = MAX_BYTES / 20_000;

#[derive(Default)]
pub(super) struct Archive {
    by_id: HashMap<String, Rc<Record>>,
    by_age: BTreeMap<u64, Rc<Record>>,
    added: u64,
    /// Plain calls use one partition and raised calls the other, so that raised calls push out nothing that
    /// their users can read.
    partitions: [Partition; 2],
}

#[derive(Default)]
struct Partition {
    bytes: usize,
    users: HashMap<User, Holding>,
}

#[derive(Default)]
struct Holding {
    bytes: usize,
    /// This lists the number and size of each of the user's records.
    oldest_first: VecDeque<(u64, usize)>,
}

impl Partition {
    fn add(&mut self, user: &User, number: u64, bytes: usize) {
        let holding = self.users.entry(user.clone()).or_default();
        holding.oldest_first.push_back((number, bytes));
        holding.bytes += bytes;
        self.bytes += bytes;
    }

    /// If the partition is too full, removes the oldest record of the user who holds most and returns its number.
    fn take_excess(&mut self) -> Option<u64> {
        if self.bytes <= MAX_BYTES {
            return None;
        }
        let claim = |it: &Holding| (it.bytes, it.oldest_first.front().map(|it| u64::MAX - it.0));
        let (user, holding) = self.users.iter_mut().max_by_key(|(_, it)| claim(it))?;
        let (number, bytes) = holding.oldest_first.pop_front()?;
        holding.bytes -= bytes;
        self.bytes -= bytes;
        if holding.bytes == 0 {
            let user = user.clone();
            self.users.remove(&user);
        }
        Some(number)
    }
}

impl Archive {
    pub fn add(&mut self, account: &Account, record: Record) {
        let (record, partition) = (Rc::new(record), usize::from(account.is_raised));
        self.added += 1;
        self.partitions[partition].add(&account.user, self.added, record.bytes().max(LEAST_BYTES));
        (self.by_id).insert(record.summary.activation_id.clone(), record.clone());
        self.by_age.insert(self.added, record);
        while let Some(number) = self.partitions[partition].take_excess() {
            if let Some(gone) = self.by_age.remove(&number) {
                self.by_id.remove(&gone.summary.activation_id);
            }
        }
    }

    pub fn get(&self, id: &str) -> Option<Rc<Record>> {
        self.by_id.get(id).cloned()
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Record> {
        self.by_age.values().rev().map(|record| &**record)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_pushes_out_only_its_own_records_oldest_first() {
        let mut partition = Partition::default();
        let [quiet, loud] = ["quiet", "loud"].map(|name| name.into());
        partition.add(&quiet, 0, MAX_BYTES / 4);
        let mut gone = Vec::new();
        for number in 1..=10 {
            partition.add(&loud, number, MAX_BYTES / 4);
            gone.extend(std::iter::from_fn(|| partition.take_excess()));
        }
        assert_eq!(gone, Vec::from_iter(1..=7));
    }
}
