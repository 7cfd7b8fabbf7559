//! The `[declassifiers]` table.

use std::collections::BTreeMap;

use super::Parsed;
use super::item::{Item, Section};
use super::references::{read_label, read_scope};
use crate::order::{Direction, Order};
use crate::{Callers, Declassifier, Edition, Low};

pub(super) fn read_declassifiers(
    order: &Order,
    table: &Item<'_>,
) -> Parsed<BTreeMap<String, Declassifier>> {
    let read = |entry: &Item<'_>| Ok((entry.key.to_owned(), read_declassifier(order, entry)?));
    table.entries()?.iter().map(read).collect()
}

fn read_declassifier(order: &Order, entry: &Item<'_>) -> Parsed<Declassifier> {
    let section = entry.section(&["high", "low", "id_parameter", "direct", "digest"])?;
    let (high_item, low_item) = (section.require("high")?, section.require("low")?);
    let (high, low) = (read_scope(order, high_item)?, read_scope(order, low_item)?);
    let (bottom, top) = (low.example(), high.example());
    // If `low` is one member, a family for `high` need only have some member above it.
    let above = order.closure(&bottom, Direction::Up);
    let ids = low.bindings_in(&(&bottom).into()).unwrap_or_default();
    let is_above = above
        .iter()
        .filter_map(|it| high.bind(&ids).meet(it))
        .any(|it| it.label().as_ref() != Some(&bottom));
    if !is_above {
        return Err(low_item
            .error(format!("{bottom} is not below {top}"))
            .help("a declassifier takes data from `high` down to `low`"));
    }
    let low = match (low.label(), section.get("id_parameter")) {
        (Some(label), None) => Low::Fixed(label),
        (Some(_), Some(stray)) => {
            return Err(stray
                .key_error("`low` is one label, so there is no id to choose")
                .help("remove this line, or make `low` a family such as \"user:{id}\""));
        }
        (None, None) => Low::OfUser(low),
        (None, Some(name)) => Low::Chosen {
            family: low,
            parameter: name.text()?.into(),
        },
    };
    let digest = read_digest(&section)?;
    let callers = match section.get("direct") {
        None => Callers::Any,
        Some(item) if item.text().is_ok() => Callers::UsersAt(match order.edition {
            Edition::First => (&read_label(order, item)?).into(),
            Edition::Second => read_scope(order, item)?,
        }),
        Some(item) => match item
            .flag()
            .map_err(|error| error.help("it may also be a label"))?
        {
            true => Callers::Users,
            false => Callers::Any,
        },
    };
    Ok(Declassifier {
        high,
        low,
        digest,
        callers,
    })
}

/// Reads the digest by which a table pins an action's code.
pub(super) fn read_digest(section: &Section<'_>) -> Parsed<String> {
    const HELP: &str = "`trapeze policy digest CODE` prints the digest of an action's code";
    let item = section
        .require("digest")
        .map_err(|error| error.help(HELP))?;
    let digest = item.text()?.trim().to_ascii_lowercase();
    let digits = digest.strip_prefix("sha256:").unwrap_or_default();
    if digits.len() != 64 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Err(item
            .error("a digest is \"sha256:\" and 64 hexadecimal digits")
            .help(HELP));
    }
    Ok(digest)
}
