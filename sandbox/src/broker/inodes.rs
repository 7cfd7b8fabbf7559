//! The numbers by which a tree tells its files apart. The kernel's come from counters and free lists that
//! every activation moves.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use crate::files::Zone;
use crate::network::FileId;

/// The table forgets its files beyond this many. They then get new numbers, and no number is used twice.
const MAX_REMEMBERED: usize = 1 << 18;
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
    latest: u64,
}

impl Inodes {
    pub fn counting_from(start: u64) -> Self {
        Self {
            numbers: HashMap::new(),
            latest: start.max(SCRATCH_ROOT),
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
        if self.numbers.len() >= MAX_REMEMBERED {
            self.numbers.clear();
        }
        *self.numbers.entry(real).or_insert_with(|| {
            self.latest += 1;
            self.latest
        })
    }
}

/// Returns a number for a name that is never 0, and that JavaScript holds exactly.
pub(super) fn hash(name: &(impl Hash + ?Sized)) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish() >> 12 | 1 << 52
}
