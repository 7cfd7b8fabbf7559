//! The numbers by which a tree tells its files apart. The kernel's come from counters and free lists that
//! every activation moves.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use crate::files::Zone;
use crate::network::FileId;

/// The table forgets its files each time that it has given out this many numbers. They then get new ones, and no
/// number is used twice. Its own size would depend on how many real inodes were reused.
const MAX_REMEMBERED: u64 = 1 << 18;
const SCRATCH_ROOT: u64 = 1;

/// An `Inode` holds a file's virtual numbers. The device is a minor number, whose major one is 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Inode {
    pub device: u32,
    pub number: u64,
}

/// `Inodes` counts the tree's own files in the order in which it first asks about them.
pub(super) struct Inodes {
    numbers: HashMap<FileId, u64>,
    start: u64,
    given: u64,
}

impl Inodes {
    pub fn counting_from(start: u64) -> Self {
        Self {
            numbers: HashMap::new(),
            start: start.max(SCRATCH_ROOT),
            given: 0,
        }
    }

    /// Returns the numbers of the file at a resolved path. A file that outlives the tree is numbered by that
    /// path, so a copy agrees with its template, whose dynamic loader remembers them.
    pub fn of(&mut self, zone: Zone, path: &Path, real: FileId) -> Inode {
        let (device, number) = match zone {
            Zone::ScratchRoot => (2, SCRATCH_ROOT),
            Zone::Scratch => (2, self.count(real)),
            Zone::Anonymous => (3, self.count(real)),
            Zone::Proc => (4, hash(path)),
            Zone::Readable | Zone::Device | Zone::Ancestor | Zone::Hidden => (1, hash(path)),
        };
        Inode { device, number }
    }

    /// Notes that a file is new. Whether it has a deleted file's real number depends on earlier activations.
    pub fn note_new(&mut self, real: FileId) {
        self.numbers.remove(&real);
    }

    fn count(&mut self, real: FileId) -> u64 {
        if let Some(&number) = self.numbers.get(&real) {
            return number;
        }
        if self.given.is_multiple_of(MAX_REMEMBERED) {
            self.numbers.clear();
        }
        self.given += 1;
        self.numbers.insert(real, self.start + self.given);
        self.start + self.given
    }
}

/// Returns a number for a name that is never 0, and that JavaScript holds exactly.
pub(super) fn hash(name: &(impl Hash + ?Sized)) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish() >> 12 | 1 << 52
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_forgotten_at_the_same_point_whether_or_not_real_inodes_are_reused() {
        let [reused, fresh] = [0, 1].map(|step| {
            let mut inodes = Inodes::counting_from(0);
            let first = inodes.count((0, 0));
            (1..2 * MAX_REMEMBERED).find(|round| {
                let real = (1, round * step);
                inodes.note_new(real);
                inodes.count(real);
                inodes.count((0, 0)) != first
            })
        });
        assert_eq!([reused, fresh], [Some(MAX_REMEMBERED); 2]);
    }
}
