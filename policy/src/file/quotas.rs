//! The `[quotas]` table, and the size in `[history]`.

use super::references::{scope_in, unknown};
use super::{Item, Parsed, Section};
use crate::label::PUBLIC;
use crate::order::Order;
use crate::quota::{Quotas, USUAL_BYTES, parse_size};

/// By default, `public` may store at most this much. It is little, because anybody may be able to write there.
const PUBLIC_BYTES: i64 = 128 << 20;
const TOTAL_BYTES: i64 = 64 << 30;

pub(super) fn read_quotas(order: &Order, root: &Section<'_>) -> Parsed<Quotas> {
    let field = |table, known: &[&str], key| -> Parsed<_> {
        let section = root.get(table).map(|it| it.section(known)).transpose()?;
        Ok(section.and_then(|it| it.get(key).cloned()))
    };
    let setting = |key| field("quotas", &["default", "total", "labels"], key);
    let limit = |key, usual| setting(key)?.map_or(Ok(Some(usual)), |it| read_limit(&it));
    let history = field("history", super::retention::HISTORY_KEYS, "size")?;
    let mut quotas = Quotas {
        default: limit("default", USUAL_BYTES)?,
        total: limit("total", TOTAL_BYTES)?,
        history: history.map(|it| read_size(&it, "")).transpose()?,
        ..Quotas::default()
    };
    let public = quotas.default.unwrap_or(PUBLIC_BYTES).min(PUBLIC_BYTES);
    quotas.named.insert(PUBLIC.into(), Some(public));
    for entry in setting("labels")?.map_or(Ok(Vec::new()), |it| it.entries())? {
        let name = match scope_in(order, &entry, entry.key) {
            Ok(scope) if scope.label().is_some() => scope.spelling(),
            Ok(scope) if scope.spelt_ids().iter().all(Option::is_none) => scope.stem,
            Ok(_) => return Err(entry.key_error("a quota is for one label, or for a whole family")),
            Err(_) => return Err(unknown(order, &entry, entry.key)),
        };
        quotas.named.insert(name, read_limit(&entry)?);
    }
    Ok(quotas)
}

fn read_limit(item: &Item<'_>) -> Parsed<Option<i64>> {
    match item.text() {
        Ok("unlimited") => Ok(None),
        _ => read_size(item, ", or \"unlimited\"").map(Some),
    }
}

fn read_size(item: &Item<'_>, otherwise: &str) -> Parsed<i64> {
    let help = format!("write a size with its unit in quotes, such as \"500MB\"{otherwise}");
    let text = item.text().map_err(|error| error.help(help.clone()))?;
    parse_size(text).ok_or_else(|| item.error(format!("{text:?} is not a size")).help(help))
}
