//! The times at which a schedule ticks. All are in milliseconds since 1970.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use chrono::{DateTime, Utc};
use croner::Cron;
use croner::parser::{CronParser, Seconds};
use trapeze_common::clock::{milliseconds, now};
use trapeze_policy::Scope;

const RATES: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(366 * 86_400);

/// A `Schedule` says when an action or a sequence runs, and at which labels.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schedule {
    pub when: When,
    pub at: Scope,
}

/// A `When` is a cron expression in UTC, or a rate. A rate ticks at each multiple of its period since 1970,
/// so all workers agree on its ticks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct When {
    text: String,
    rule: Rule,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Rule {
    Every(i64),
    Cron(Box<Cron>),
}

#[derive(Debug, thiserror::Error)]
pub enum WhenError {
    #[error("a rate is a time from 1 second to 366 days")]
    Rate,
    #[error("it is not a rate, and a cron expression has five fields")]
    Form,
    #[error("{0}")]
    Cron(String),
    #[error("no such day ever comes")]
    Never,
}

impl FromStr for When {
    type Err = WhenError;

    fn from_str(text: &str) -> Result<Self, WhenError> {
        let text = text.trim();
        let rate = text
            .strip_prefix("rate(")
            .and_then(|it| it.strip_suffix(')'));
        let rule = match (humantime::parse_duration(rate.unwrap_or(text)), rate) {
            (Ok(period), _) if RATES.contains(&period) => Rule::Every(milliseconds(period)),
            (Ok(_), _) | (_, Some(_)) => return Err(WhenError::Rate),
            _ if text.split_whitespace().count() != 5 && !text.starts_with('@') => {
                return Err(WhenError::Form);
            }
            _ => {
                let parser = CronParser::builder().seconds(Seconds::Disallowed).build();
                let cron = parser.parse(text);
                Rule::Cron(cron.map_err(|why| WhenError::Cron(why.to_string()))?.into())
            }
        };
        let text = text.into();
        let when = Self { text, rule };
        when.next_after(now()).ok_or(WhenError::Never)?;
        Ok(when)
    }
}

impl When {
    pub(super) fn next_after(&self, time: i64) -> Option<i64> {
        match &self.rule {
            Rule::Every(period) => (time - time.rem_euclid(*period)).checked_add(*period),
            Rule::Cron(cron) => {
                let next = cron.find_next_occurrence(&whole_second(time)?, false);
                Some(next.ok()?.timestamp_millis())
            }
        }
    }

    /// Returns the last tick that is later than `after`, and no later than `until`.
    pub(super) fn last_between(&self, after: i64, until: i64) -> Option<i64> {
        let last = match &self.rule {
            Rule::Every(period) => until - until.rem_euclid(*period),
            Rule::Cron(cron) => {
                let last = cron.find_previous_occurrence(&whole_second(until)?, true);
                last.ok()?.timestamp_millis()
            }
        };
        (last > after).then_some(last)
    }
}

fn whole_second(time: i64) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp(time.div_euclid(1000), 0)
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::When;

    /// This is Friday, 27 February 2026, at 10:20:30.400.
    const NOW: i64 = 1_772_187_630_400;

    #[test]
    fn each_form_has_its_last_and_its_next_tick() {
        let shown = |time| trapeze_common::clock::format_time(time)[2..19].to_owned();
        for (text, last, next) in [
            ("0 3 * * *", "26-02-27T03:00:00", "26-02-28T03:00:00"),
            ("*/15 * * * *", "26-02-27T10:15:00", "26-02-27T10:30:00"),
            ("0 9 * * mon-FRI", "26-02-27T09:00:00", "26-03-02T09:00:00"),
            ("0 0 1 * 6", "26-02-21T00:00:00", "26-02-28T00:00:00"),
            ("0 0 29 feb *", "24-02-29T00:00:00", "28-02-29T00:00:00"),
            ("0 0 L * *", "26-01-31T00:00:00", "26-02-28T00:00:00"),
            ("@daily", "26-02-27T00:00:00", "26-02-28T00:00:00"),
            ("rate(5 minutes)", "26-02-27T10:20:00", "26-02-27T10:25:00"),
            ("rate(1 day)", "26-02-27T00:00:00", "26-02-28T00:00:00"),
            ("30s", "26-02-27T10:20:30", "26-02-27T10:21:00"),
        ] {
            let when: When = text.parse().unwrap();
            let (before, after) = (when.last_between(0, NOW), when.next_after(NOW));
            let (before, after) = (before.unwrap(), after.unwrap());
            assert_eq!([shown(before), shown(after)], [last, next], "{text}");
            assert_eq!(when.last_between(before, after - 1), None, "{text}");
            assert_eq!(when.last_between(before, after), Some(after), "{text}");
            assert_eq!(when.next_after(before), Some(after), "{text}");
        }
    }
}
