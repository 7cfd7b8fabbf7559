//! Damages an input a word or a line at a time. libFuzzer's own changes work on bytes, and seldom make anything
//! long or deep.

use std::ops::Range;

/// A repetition may have this many bytes, which is past what 16 bits count and deeper than a stack.
pub const LONGEST_REPETITION: usize = 80_000;
/// These words tend to upset a parser of any language. They are split at `|`.
const AWKWARD: &str = "|0|-1|1.5|1e999|65536|4294967296|9223372036854775807|-9223372036854775808|\
    18446744073709551615|ffffffffffffffff|é|\u{1f600}|\u{feff}|\u{2028}|\u{301}|\0|\r|\n|\r\n|\t| |\
    \"|'|\\|.|..|,|:|=|*|%|(|)|[|]|{|}|<|>";

/// A `Mutator` makes the same changes whenever it starts from the same number.
#[derive(Debug)]
pub struct Mutator(pub u64);

impl Mutator {
    /// Returns a number below `limit`, by SplitMix64.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) as usize % limit
    }

    /// Makes one change, which may insert one of `words`.
    pub fn damage(&mut self, bytes: &mut Vec<u8>, words: &[Vec<u8>]) {
        let [at, other] = [(); 2].map(|()| self.below(bytes.len() + 1));
        let next = |length: usize| at..bytes.len().min(at + length);
        let word = |at| around(bytes, at, u8::is_ascii_alphanumeric);
        let line = |at| {
            let text = around(bytes, at, |byte| *byte != b'\n');
            text.start..bytes.len().min(text.end + 1)
        };
        let (old, new) = match self.below(20) {
            0 => (next(1), vec![self.below(256) as u8]),
            1..5 => (next(0), self.word(words)),
            5..11 => (word(at), self.word(words)),
            11..14 => (word(at), bytes[word(other)].into()),
            14 => (next(1 + self.below(8)), Vec::new()),
            15 => (line(at), Vec::new()),
            16 => (line(at).end..line(at).end, bytes[line(other)].into()),
            17 => (at..bytes.len(), Vec::new()),
            _ => {
                let length = 1 + self.below(12);
                let times = [2, 3, 20, 150, LONGEST_REPETITION / length][self.below(5)];
                (next(length), bytes[next(length)].repeat(times))
            }
        };
        bytes.splice(old, new);
    }

    fn word(&mut self, words: &[Vec<u8>]) -> Vec<u8> {
        if !words.is_empty() && self.below(2) == 0 {
            return words[self.below(words.len())].clone();
        }
        let awkward = Vec::from_iter(AWKWARD.split('|'));
        awkward[self.below(awkward.len())].into()
    }
}

/// Returns the run of bytes at this place that are all inside.
fn around(bytes: &[u8], at: usize, is_inside: fn(&u8) -> bool) -> Range<usize> {
    let before = bytes[..at].iter().rev().take_while(|it| is_inside(it));
    let after = bytes[at..].iter().take_while(|it| is_inside(it));
    at - before.count()..at + after.count()
}
