//! Makes inputs by damaging valid ones, and runs a property on them. The adapters' tests use it too.

use std::cell::Cell;
use std::fmt;
use std::io::Write;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// An input takes milliseconds, so a busy machine makes no difference.
const HANG: Duration = Duration::from_secs(60);
/// Past what 16 bits count, and deeper than a stack.
const LONGEST_REPETITION: usize = 80_000;
/// What tends to upset a parser of any language, split at `|`.
const AWKWARD: &str = "|0|-1|1.5|1e999|65536|4294967296|9223372036854775807|-9223372036854775808|\
    18446744073709551615|ffffffffffffffff|é|\u{1f600}|\u{feff}|\u{2028}|\u{301}|\0|\r|\n|\r\n|\t| |\
    \"|'|\\|.|..|,|:|=|*|%|(|)|[|]|{|}|<|>";

#[derive(Clone)]
pub struct Input(pub Vec<u8>);

#[derive(Debug, Clone)]
enum Change {
    SetByte(u8),
    Insert(&'static str),
    ReplaceWord(&'static str),
    /// With the word at another place.
    CopyWord(Index),
    Remove(usize),
    RemoveLine,
    CopyLine(Index),
    Repeat {
        length: usize,
        times: usize,
    },
    Truncate,
}

/// Mostly one of `valid` with a few changes, and sometimes noise. `words` are split at `|`.
pub fn inputs(valid: Vec<Vec<u8>>, words: &'static str) -> impl Strategy<Value = Input> {
    let word = || {
        let of = |words: &'static str| select(words.split('|').collect::<Vec<_>>());
        prop_oneof![of(words), of(AWKWARD)]
    };
    let times = select(&[2, 3, 20, 150, LONGEST_REPETITION][..]);
    let change = prop_oneof![
        2 => any::<u8>().prop_map(Change::SetByte),
        4 => word().prop_map(Change::Insert),
        6 => word().prop_map(Change::ReplaceWord),
        4 => any::<Index>().prop_map(Change::CopyWord),
        2 => (1..9_usize).prop_map(Change::Remove),
        2 => Just(Change::RemoveLine),
        2 => any::<Index>().prop_map(Change::CopyLine),
        3 => (1..13_usize, times).prop_map(|(length, times)| Change::Repeat { length, times }),
        1 => Just(Change::Truncate),
    ];
    let changes = |most| vec((any::<Index>(), change.clone()), 1..=most);
    let damaged = (select(valid), prop_oneof![changes(1), changes(5)]);
    let damaged = damaged.prop_map(|(mut bytes, changes)| {
        for (at, change) in changes {
            change.apply(at.index(bytes.len() + 1), &mut bytes);
        }
        bytes
    });
    let babble = vec(word(), 0..30).prop_map(|words| words.concat().into_bytes());
    prop_oneof![18 => damaged, 1 => babble, 1 => vec(any::<u8>(), 0..200)].prop_map(Input)
}

/// `is_accepted` panics if the property does not hold. Both of its answers must occur, or the inputs
/// would show little.
pub fn fuzz<T: fmt::Debug>(inputs: impl Strategy<Value = T>, is_accepted: impl Fn(&T) -> bool) {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if config.rng_seed == RngSeed::Random {
        // So that an ordinary run fails only because of a change.
        config.rng_seed = RngSeed::Fixed(0);
    }
    let (watchdog, started) = channel();
    std::thread::spawn(move || end_at_a_hang(&started));
    let (accepted, refused) = (Cell::new(0), Cell::new(0));
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        watchdog.send(format!("{input:?}")).unwrap();
        let count = if is_accepted(&input) {
            &accepted
        } else {
            &refused
        };
        count.set(count.get() + 1);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    let (accepted, refused) = (accepted.get(), refused.get());
    let thread = std::thread::current();
    println!(
        "{}: {accepted} accepted, {refused} refused",
        thread.name().unwrap_or_default()
    );
    assert!(accepted > 0 && refused > 0);
}

fn end_at_a_hang(started: &Receiver<String>) {
    let mut current = String::new();
    loop {
        match started.recv_timeout(HANG) {
            Ok(input) => current = input,
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                // `eprintln` would be captured, and lost.
                let _ = writeln!(std::io::stderr(), "this input hangs: {current}");
                std::process::exit(1);
            }
        }
    }
}

impl Change {
    fn apply(self, at: usize, bytes: &mut Vec<u8>) {
        let around = |at: usize, is_inside: fn(&u8) -> bool| {
            let before = bytes[..at].iter().rev().take_while(|it| is_inside(it));
            at - before.count()..at + bytes[at..].iter().take_while(|it| is_inside(it)).count()
        };
        let next = |length: usize| at..bytes.len().min(at + length);
        let word = |at| around(at, u8::is_ascii_alphanumeric);
        let line = |at| {
            let text = around(at, |byte| *byte != b'\n');
            text.start..bytes.len().min(text.end + 1)
        };
        let other = |index: Index| index.index(bytes.len() + 1);
        let (old, new) = match self {
            Self::SetByte(byte) => (next(1), vec![byte]),
            Self::Insert(text) => (next(0), text.into()),
            Self::ReplaceWord(text) => (word(at), text.into()),
            Self::CopyWord(from) => (word(at), bytes[word(other(from))].into()),
            Self::Remove(length) => (next(length), Vec::new()),
            Self::RemoveLine => (line(at), Vec::new()),
            Self::CopyLine(from) => (line(at).end..line(at).end, bytes[line(other(from))].into()),
            Self::Repeat { length, times } => {
                let times = times.min(LONGEST_REPETITION / length);
                (next(length), bytes[next(length)].repeat(times))
            }
            Self::Truncate => (at..bytes.len(), Vec::new()),
        };
        bytes.splice(old, new);
    }
}

impl Input {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0).into()
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = &self.0[..self.0.len().min(4000)];
        write!(f, "{} bytes: {}", self.0.len(), start.escape_ascii())
    }
}
