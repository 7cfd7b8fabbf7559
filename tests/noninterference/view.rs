//! What a label sees, and when two runs look the same to it.

use std::collections::HashMap;
use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

/// Of an identifier that may be renamed.
const SHORTEST_RANDOM_ID: usize = 20;
/// Two random numbers share more digits less than once in 10^12 times.
const LONGEST_SHARED_START: usize = 12;
const DAY_IN_MICROSECONDS: u128 = 24 * 3600 * 1_000_000;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Observation {
    pub label: String,
    /// The index of the request during which it was made. An earlier one may have started its workflow.
    pub request: usize,
    /// The request, and the way from it to the activation.
    pub place: String,
    /// An operation, or an arrival such as `answer`, `mailbox` or `server`.
    pub kind: String,
    /// Without times, and with `ID` for each of `ids`.
    pub text: String,
    pub ids: Vec<String>,
    pub has_failed: bool,
}

/// Which identifier of one run stands for which of the other, both ways.
#[derive(Default)]
struct Renaming<'a>([HashMap<&'a str, &'a str>; 2]);

impl Observation {
    pub fn new(label: &str, place: &str, kind: &str, text: String) -> Self {
        Self {
            label: label.into(),
            request: 0,
            place: place.into(),
            kind: kind.into(),
            text,
            ids: Vec::new(),
            has_failed: false,
        }
    }
}

impl fmt::Display for Observation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (label, place, kind) = (&self.label, &self.place, &self.kind);
        write!(
            f,
            "{label} at {place}, {kind}: {} {:?}",
            self.text, self.ids
        )
    }
}

/// The first thing that tells two runs apart, among the observations that `counts`.
pub fn difference(
    runs: &[Vec<Observation>; 2],
    counts: impl Fn(&Observation) -> bool,
) -> Option<String> {
    let [mut ones, mut others] = [&runs[0], &runs[1]].map(|run| run.iter().filter(|it| counts(it)));
    let mut renaming = Renaming::default();
    loop {
        match (ones.next(), others.next()) {
            (None, None) => return None,
            (Some(one), Some(other)) if renaming.matches(one, other) => {}
            (one, other) => {
                let show =
                    |it: Option<&Observation>| it.map_or("nothing".into(), |it| it.to_string());
                return Some(format!("  {}\nagainst\n  {}", show(one), show(other)));
            }
        }
    }
}

impl<'a> Renaming<'a> {
    fn matches(&mut self, one: &'a Observation, other: &'a Observation) -> bool {
        let plain = |it: &'a Observation| (&it.label, &it.place, &it.kind, &it.text);
        let mut pairs = one.ids.iter().zip(&other.ids);
        plain(one) == plain(other) && pairs.all(|(one, other)| self.renames(one, other))
    }

    fn renames(&mut self, one: &'a str, other: &'a str) -> bool {
        let [forth, back] = &mut self.0;
        let ((fixed, rest), (other_fixed, other_rest)) = (parts(one), parts(other));
        *forth.entry(one).or_insert(other) == other
            && *back.entry(other).or_insert(one) == one
            && fixed == other_fixed
            && (rest == other_rest || are_unrelated(rest, other_rest))
    }
}

/// What must be equal, and what may be random. A sequence number is the time, which is left out if it
/// really is the time, the record's place in its request, and chance.
fn parts(id: &str) -> (&str, &str) {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let is_now = |time: u128| time.abs_diff(now.as_micros()) < DAY_IN_MICROSECONDS;
    match id.split_at_checked(16) {
        Some((time, rest)) if id.len() == 39 && time.parse().is_ok_and(is_now) => rest.split_at(3),
        _ => ("", id),
    }
}

/// Two values of a counter are short, or begin alike.
fn are_unrelated(one: &str, other: &str) -> bool {
    let shared = one.bytes().zip(other.bytes()).take_while(|(a, b)| a == b);
    one.len() == other.len()
        && one.len() >= SHORTEST_RANDOM_ID
        && shared.count() <= LONGEST_SHARED_START
}

#[test]
fn identifiers_may_be_renamed_but_may_not_count() {
    let differ = |ones: &[&str], others: &[&str]| {
        let run = |ids: &[&str]| {
            vec![Observation {
                ids: ids.iter().map(ToString::to_string).collect(),
                ..Observation::new("public", "0", "publish", String::new())
            }]
        };
        difference(&[run(ones), run(others)], |_| true).is_some()
    };
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let number =
        |later, place, rest: u64| format!("{}{place:03}{rest:020}", now.as_micros() + later);
    let [x, y, z] = [1, 2, 3].map(|it| number(it, 0, u64::MAX / (1 + it as u64)));
    assert!(!differ(&[&x, &x, &y], &[&y, &y, &z]));
    assert!(differ(&[&x, &x], &[&y, &z]));
    assert!(differ(&[&x, &y], &[&z, &z]));
    assert!(differ(&[&x], &[&number(0, 1, u64::MAX)]));
    assert!(differ(&[&number(0, 0, 7)], &[&number(9, 0, 8)]));
    assert!(differ(
        &[&number(0, 0, u64::MAX)],
        &[&number(9, 0, u64::MAX - 3)]
    ));
    assert!(differ(&["7"], &["8"]));
}
