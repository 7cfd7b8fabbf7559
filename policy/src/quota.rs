//! How much each label may keep in the store.

use std::collections::HashMap;

use crate::{Label, Policy};

pub(crate) const USUAL_BYTES: i64 = 4 << 30;
const UNITS: [(&str, i64); 5] = [
    ("TB", 1 << 40),
    ("GB", 1 << 30),
    ("MB", 1 << 20),
    ("kB", 1 << 10),
    ("B", 1),
];

/// A `Quota` limits what one label may store, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quota {
    /// The label's data may take this many bytes. `None` means that there is no limit.
    pub data: Option<i64>,
    pub history: i64,
}

/// `Quotas` holds the limits on storage that a policy sets. Without a policy there are no limits.
#[derive(Debug, Default)]
pub(crate) struct Quotas {
    pub default: Option<i64>,
    /// This holds the quotas of particular labels, by a label's text or a family's stem.
    pub named: HashMap<String, Option<i64>>,
    pub total: Option<i64>,
    pub history: Option<i64>,
}

impl Policy {
    pub fn quota(&self, label: &Label) -> Quota {
        let quotas = &self.quotas;
        let named = quotas.named.get(&label.to_string());
        let named = named.or_else(|| quotas.named.get(label.stem()));
        let data = *named.unwrap_or(&quotas.default);
        // As large as the quota, so that all of a label's data can be brought back.
        let history = quotas.history.or(data).unwrap_or(USUAL_BYTES);
        Quota { data, history }
    }

    /// Returns the limit on the bytes of all labels together, with their histories.
    pub fn total_quota(&self) -> Option<i64> {
        self.quotas.total
    }
}

/// Parses a size such as `64MB` or `1.5 GB`.
pub(crate) fn parse_size(text: &str) -> Option<i64> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
    let (_, unit) = UNITS.iter().find(|it| it.0.eq_ignore_ascii_case(unit))?;
    let bytes = number.trim().parse::<f64>().ok()? * *unit as f64;
    (0.0..1e18).contains(&bytes).then_some(bytes as i64)
}

pub fn format_size(bytes: i64) -> String {
    let unit = UNITS.into_iter().find(|(_, unit)| bytes >= *unit);
    let (name, unit) = unit.unwrap_or(("B", 1));
    let number = format!("{:.1}", bytes as f64 / unit as f64);
    format!("{} {name}", number.trim_end_matches(".0"))
}
