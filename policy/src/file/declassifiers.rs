//! The `[declassifiers]` table.

use std::collections::BTreeMap;

use super::Parsed;
use super::item::Item;
use super::labels::{family_stem, read_label, unknown};
use crate::label::ID_PLACEHOLDER;
use crate::order::Order;
use crate::{Callers, Declassifier, Label, Low, Scope};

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
    let bottom = example_of(&low, ID_PLACEHOLDER);
    let top = example_of(
        &high,
        Some(bottom.id())
            .filter(|id| !id.is_empty())
            .unwrap_or(ID_PLACEHOLDER),
    );
    if top == bottom || order.chain(&bottom, &top).is_none() {
        return Err(low_item
            .error(format!("{bottom} is not below {top}"))
            .help("a declassifier takes data from `high` down to `low`"));
    }
    let low = match (low, section.get("id_parameter")) {
        (Scope::One(label), None) => Low::Fixed(label),
        (Scope::One(_), Some(stray)) => {
            return Err(stray
                .key_error("`low` is one label, so there is no id to choose")
                .help("remove this line, or make `low` a family such as \"user:{id}\""));
        }
        (Scope::Family(stem), None) => Low::OfUser(stem),
        (Scope::Family(stem), Some(name)) => Low::Chosen {
            stem,
            parameter: name.text()?.into(),
        },
    };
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
    let callers = match section.get("direct") {
        None => Callers::Any,
        Some(item) if item.text().is_ok() => Callers::UsersAt(read_label(order, item)?),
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

pub(super) fn read_scope(order: &Order, reference: &Item<'_>) -> Parsed<Scope> {
    let text = reference.text()?;
    match family_stem(text) {
        Some(stem) if order.node(stem).is_some() => Ok(Scope::Family(stem.into())),
        Some(_) => Err(unknown(order, reference, text)),
        None => read_label(order, reference).map(Scope::One),
    }
}

fn example_of(scope: &Scope, id: &str) -> Label {
    match scope {
        Scope::One(label) => label.clone(),
        Scope::Family(stem) => Label::in_family(stem, id),
    }
}
