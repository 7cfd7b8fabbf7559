//! The `[actions]` table.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::declassifiers::read_scope;
use super::{Item, Parsed};
use crate::action::ActionRules;
use crate::order::Order;

const RAISE_WAITS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(3600);

pub(super) fn read_actions(
    order: &Order,
    table: &Item<'_>,
) -> Parsed<HashMap<String, ActionRules>> {
    let read = |entry: &Item<'_>| {
        let section = entry.section(&["raise_wait", "runs_at"])?;
        let runs_at = section.get("runs_at").map(|item| read_scope(order, item));
        let rules = ActionRules {
            raise_wait: section.get("raise_wait").map(read_wait).transpose()?,
            runs_at: runs_at.transpose()?,
        };
        Ok((entry.key.to_owned(), rules))
    };
    table.entries()?.iter().map(read).collect()
}

fn read_wait(item: &Item<'_>) -> Parsed<Duration> {
    const HELP: &str = "write a time from 10ms to 1h in quotes, such as \"250ms\" or \"2s\"";
    item.time(RAISE_WAITS, HELP)
}
