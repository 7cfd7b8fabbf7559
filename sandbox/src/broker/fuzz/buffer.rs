//! The memory that stands for a thread's in the targets whose inputs hold addresses.
//!
//! It is the only mapping at a low address, and no input can make an address that is not low or invalid. So whatever
//! the supervisor follows, it reads and writes nothing else of this process.

use std::fs;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use nix::unistd::gettid;

use crate::broker::Memory;

const START: u64 = 1 << 20;
/// This is room for a longer list of `iovec`s than the kernel takes.
const BYTES: usize = 20 << 10;
/// Apart from its highest bit, a word is a signed number of this many bits.
const WORD_BITS: u32 = 36;
/// The sum of two words is below this, or is no address of a process.
const LOW: u64 = 1 << (WORD_BITS + 1);

static MAPPED: LazyLock<Mutex<()>> = LazyLock::new(|| {
    let maps = fs::read("/proc/self/maps").unwrap();
    let lowest = maps.split(|&byte| byte == b'-').next().unwrap();
    assert!(u64::from_str_radix(str::from_utf8(lowest).unwrap(), 16).unwrap() > LOW);
    let rights = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
    // SAFETY: this replaces no mapping, and only the kernel ever reads or writes the new one.
    let start = unsafe { libc::mmap(START as _, BYTES, rights, kind, -1, 0) };
    assert_eq!(start as u64, START);
    Mutex::default()
});

/// A `Buffer` holds this thread's turn at the memory.
pub(crate) struct Buffer {
    pub memory: Memory,
    /// The memory held this when the turn began.
    pub before: Contents,
    _turn: MutexGuard<'static, ()>,
}

/// `Contents` holds a copy of the memory.
#[derive(Clone, PartialEq)]
pub(crate) struct Contents(Vec<u8>);

impl Buffer {
    fn holding(bytes: Vec<u8>) -> Self {
        let _turn = MAPPED.lock().unwrap_or_else(PoisonError::into_inner);
        let memory = Memory(gettid().as_raw());
        memory.write_bytes(START, &bytes).unwrap();
        Self {
            memory,
            before: Contents(bytes),
            _turn,
        }
    }

    /// Puts bytes at the very end of the memory, and returns their address too. None of them may be followed as one.
    pub fn ending_with(bytes: &[u8]) -> (Self, u64) {
        let bytes = &bytes[..bytes.len().min(BYTES)];
        let gap = BYTES - bytes.len();
        (
            Self::holding([&vec![0; gap], bytes].concat()),
            START + gap as u64,
        )
    }

    /// Reads an input that has a call's arguments, a `;` and the memory's first words. Each is a number, or `@N` for
    /// the address of word N, or `@N!` for that with its lowest bit set. Any that is missing is 0.
    pub fn of_words<const N: usize>(input: &[u8]) -> Option<(Self, [u64; N])> {
        let (arguments, words) = str::from_utf8(input).ok()?.split_once(';')?;
        let all = |text: &str| {
            Option::<Vec<_>>::from_iter(text.split_ascii_whitespace().take(BYTES / 8).map(word))
        };
        let (arguments, words) = (all(arguments)?, all(words)?);
        let mut bytes = Vec::from_iter(words.into_iter().flat_map(u64::to_ne_bytes));
        bytes.resize(BYTES, 0);
        let argument = |at| arguments.get(at).copied().unwrap_or(0);
        Some((Self::holding(bytes), std::array::from_fn(argument)))
    }

    pub fn now(&self) -> Contents {
        let mut bytes = vec![0; BYTES];
        self.memory.read_bytes(START, &mut bytes).unwrap();
        Contents(bytes)
    }
}

fn word(text: &str) -> Option<u64> {
    let number = match text.strip_prefix('@') {
        Some(place) => {
            let index: u16 = place.trim_end_matches('!').parse().ok()?;
            START + 8 * u64::from(index) + u64::from(place.ends_with('!'))
        }
        None => text.parse::<i128>().ok()? as u64,
    };
    let is_small = matches!((number << 1).cast_signed() >> WORD_BITS, -1 | 0);
    // What is read across two words could be any address.
    let is_askew = (START..START + BYTES as u64).contains(&number) && number & 6 != 0;
    (is_small && !is_askew).then_some(number)
}

/// Says whether a structure may begin at this address, so that its words are the input's.
pub(crate) fn is_aligned(address: u64) -> bool {
    address.is_multiple_of(8)
}

impl Contents {
    /// Returns these bytes, if the memory has them all.
    pub fn bytes(&self, address: u64, length: u64) -> Option<&[u8]> {
        match length {
            0 => Some(&[]),
            _ => self
                .0
                .get(address.wrapping_sub(START) as usize..)?
                .get(..length as usize),
        }
    }

    pub fn words<const N: usize>(&self, address: u64) -> Option<[u64; N]> {
        let (words, _) = self.bytes(address, 8 * N as u64)?.as_chunks();
        Some(std::array::from_fn(|at| u64::from_ne_bytes(words[at])))
    }

    pub fn integer(&self, address: u64) -> Option<i32> {
        Some(i32::from_ne_bytes(*self.bytes(address, 4)?.first_chunk()?))
    }

    /// Writes bytes as the kernel does, which stops at the memory's end.
    pub fn write(&mut self, address: u64, bytes: &[u8]) {
        let rest = self.0.iter_mut().skip(address.wrapping_sub(START) as usize);
        rest.zip(bytes).for_each(|(to, from)| *to = *from);
    }

    /// Returns the address of each byte that differs in `other`.
    pub fn changes(&self, other: &Self) -> Vec<u64> {
        const BLOCK: usize = 256;
        let blocks = (0..BYTES).step_by(BLOCK);
        let changed = blocks.filter(|&at| self.0[at..][..BLOCK] != other.0[at..][..BLOCK]);
        let places = changed
            .flat_map(|at| at..at + BLOCK)
            .filter(|&at| self.0[at] != other.0[at]);
        places.map(|at| START + at as u64).collect()
    }
}
