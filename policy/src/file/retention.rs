//! The `[history]` and `[audit]` tables.

use std::time::Duration;

use super::{Item, Parsed, Section};
use crate::Retention;

const USUAL: Retention = Retention {
    history: Duration::from_secs(24 * 3600),
    audit_events: 100_000,
};
pub(super) const HISTORY_KEYS: &[&str] = &["keep", "size"];
const LONGEST_HISTORY: Duration = Duration::from_secs(366 * 24 * 3600);

pub(super) fn read_retention(root: &Section<'_>) -> Parsed<Retention> {
    let history = root.get("history").map(|it| it.section(HISTORY_KEYS));
    let history = history.transpose()?.and_then(|it| it.get("keep").cloned());
    let audit = root.get("audit");
    let audit = audit.map(|table| table.section(&["keep"])?.require("keep").cloned());
    Ok(Retention {
        history: history.map_or(Ok(USUAL.history), |item| read_time(&item))?,
        audit_events: audit.map_or(Ok(USUAL.audit_events), |item| read_count(&item?))?,
    })
}

fn read_time(item: &Item<'_>) -> Parsed<Duration> {
    const HELP: &str = "write up to a year in quotes, such as \"7d\", or \"0s\" for no history";
    item.time(Duration::ZERO..=LONGEST_HISTORY, HELP)
}

fn read_count(item: &Item<'_>) -> Parsed<u32> {
    let count = u32::try_from(item.integer()?).ok();
    count
        .filter(|count| (1..=10_000_000).contains(count))
        .ok_or_else(|| {
            item.error("the audit keeps 1 to 10,000,000 events of each action, kind and user")
        })
}
