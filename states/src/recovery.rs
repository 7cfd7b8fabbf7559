//! `Retry` and `Catch`.

use trapeze_policy::file::Parsed;

use super::data::{DATA_LIMIT, HEARTBEAT_TIMEOUT, RUNTIME, StateError, TASK_FAILED, TIMEOUT};
use super::path::Placement;
use super::source::{Fields, Node};
use super::template::{COUNT, SOME_SECONDS};

const ALL: &str = "States.ALL";
const LONGEST_DELAY_MILLISECONDS: i64 = 365 * 24 * 3600 * 1000;

#[derive(Debug, Clone)]
pub struct Retrier {
    errors: Vec<String>,
    pub attempts: u32,
    /// The first retry waits this long. The wait is in milliseconds, as `longest` is.
    interval: i64,
    rate: f64,
    longest: i64,
    has_jitter: bool,
}

#[derive(Debug, Clone)]
pub struct Catcher {
    errors: Vec<String>,
    pub result: Placement,
    pub next: String,
}

/// Reads `Retry` or `Catch`. `read` gets each entry, and its `ErrorEquals`.
pub fn read_handlers<'a, T>(
    list: Option<Node<'a>>,
    mut read: impl FnMut(&Fields<'a>, Vec<String>) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    let nodes = list.map(Node::list).transpose()?.unwrap_or_default();
    let handler = |(index, node): (usize, &Node<'a>)| {
        let fields = node.fields()?;
        let list = fields.require("ErrorEquals")?;
        let errors = list.filled_list()?.into_iter().map(Node::text);
        let errors = errors.collect::<Parsed<Vec<_>>>()?;
        if errors.iter().any(|name| name == ALL) && (errors.len() > 1 || index + 1 < nodes.len()) {
            return Err(list.error("States.ALL must be alone, and in the last entry"));
        }
        read(&fields, errors)
    };
    nodes.iter().enumerate().map(handler).collect()
}

impl Retrier {
    pub(crate) fn read(fields: &Fields<'_>, errors: Vec<String>) -> Parsed<Self> {
        fields.only(&[
            "ErrorEquals IntervalSeconds MaxAttempts BackoffRate MaxDelaySeconds JitterStrategy",
        ])?;
        let seconds = |name| fields.read(name, |node| SOME_SECONDS.read(node));
        let rate = fields.read("BackoffRate", |node| {
            let rate = node.value().as_f64().filter(|rate| *rate >= 1.0);
            rate.ok_or_else(|| node.error("expected a number, 1 or more"))
        });
        let has_jitter = fields.read("JitterStrategy", |node| match &*node.text()? {
            "FULL" => Ok(true),
            "NONE" => Ok(false),
            _ => Err(node.error("expected \"FULL\" or \"NONE\"")),
        });
        Ok(Self {
            errors,
            attempts: fields
                .read("MaxAttempts", |node| COUNT.read(node))?
                .unwrap_or(3),
            interval: seconds("IntervalSeconds")?.unwrap_or(1000),
            rate: rate?.unwrap_or(2.0),
            longest: seconds("MaxDelaySeconds")?.unwrap_or(LONGEST_DELAY_MILLISECONDS),
            has_jitter: has_jitter?.unwrap_or(false),
        })
    }

    pub fn handles(&self, failure: &StateError) -> bool {
        let error = failure.error.as_deref().unwrap_or_default();
        let is_retryable = ![RUNTIME, DATA_LIMIT].contains(&error);
        (self.errors.iter()).any(|name| covers(name, error) || (name == ALL && is_retryable))
    }

    /// Returns the wait before the next retry, in milliseconds.
    pub fn delay(&self, earlier_retries: u32) -> i64 {
        let grown = self.interval as f64 * self.rate.powf(earlier_retries.into());
        let share = getrandom::u32().ok().filter(|_| self.has_jitter);
        let share = share.map_or(1.0, |random| f64::from(random) / f64::from(u32::MAX));
        (grown.min(self.longest as f64) * share) as i64
    }
}

impl Catcher {
    pub(crate) fn read(fields: &Fields<'_>, errors: Vec<String>, next: String) -> Parsed<Self> {
        fields.only(&["ErrorEquals ResultPath Next"])?;
        Ok(Self {
            errors,
            result: Placement::read(fields.get("ResultPath"))?,
            next,
        })
    }

    /// Says whether this catches the failure. On AWS, `States.ALL` lets two errors through. Here a raised
    /// task could use either to keep a run from its declassifier, and so signal to those below.
    pub fn handles(&self, failure: &StateError) -> bool {
        let error = failure.error.as_deref().unwrap_or_default();
        (self.errors.iter()).any(|name| covers(name, error) || name == ALL)
    }
}

fn covers(name: &str, error: &str) -> bool {
    match name {
        TASK_FAILED => ![TIMEOUT, HEARTBEAT_TIMEOUT, RUNTIME, DATA_LIMIT].contains(&error),
        TIMEOUT => [TIMEOUT, HEARTBEAT_TIMEOUT].contains(&error),
        _ => name == error,
    }
}
