//! The `[granters]` table.

use std::collections::BTreeMap;

use super::declassifiers::read_digest;
use super::references::{check_bound, read_key_scope, read_scope};
use super::{Item, Parsed};
use crate::granter::Granter;
use crate::order::{Direction, Order};
use crate::scope::Part;
use crate::{Declassifier, Scope};

const USUAL_LIMIT: u32 = 10_000;

pub(super) fn read_granters(
    order: &Order,
    table: &Item<'_>,
    declassifiers: &BTreeMap<String, Declassifier>,
) -> Parsed<BTreeMap<String, Granter>> {
    let read = |entry: &Item<'_>| {
        if declassifiers.contains_key(entry.key) {
            return Err(entry
                .key_error("this action is a declassifier too")
                .help("make two actions of it"));
        }
        let section = entry.section(&["digest", "creates", "gives", "limit"])?;
        let creates = section
            .get("creates")
            .map(Item::one_or_many)
            .unwrap_or_default();
        let gives = section.get("gives").map_or(Ok(Vec::new()), Item::entries)?;
        let granter = Granter {
            digest: read_digest(&section)?,
            creates: creates
                .iter()
                .map(|it| read_created(order, it))
                .collect::<Parsed<_>>()?,
            gives: gives
                .iter()
                .map(|it| read_given(order, it))
                .collect::<Parsed<_>>()?,
            limit: section.get("limit").map_or(Ok(USUAL_LIMIT), read_limit)?,
        };
        Ok((entry.key.to_owned(), granter))
    };
    table.entries()?.iter().map(read).collect()
}

fn read_created(order: &Order, item: &Item<'_>) -> Parsed<Scope> {
    let family = read_scope(order, item)?;
    if family.spelt_ids() != [None] {
        return Err(item
            .error("only a family with one parameter can have a new member")
            .help("name one such as \"admin:{org}\""));
    }
    let below = order.closure(&family.example(), Direction::Down);
    let is_whole_family =
        |it: &&Scope| !it.parts.is_empty() && it.spelt_ids().iter().all(Option::is_none);
    match below.iter().find(is_whole_family) {
        Some(others) => Err(item
            .error(format!("whoever signs up could read {others}"))
            .help("a new member must be above only its own tenant's labels")),
        None => Ok(family),
    }
}

fn read_given(order: &Order, entry: &Item<'_>) -> Parsed<(Scope, Scope)> {
    let (given, needs) = (read_key_scope(order, entry)?, read_scope(order, entry)?);
    if needs.parts.contains(&Part::Any) {
        return Err(entry
            .error("with *, a user of one tenant could give another's labels")
            .help("use a parameter of the label that is given"));
    }
    check_bound(
        entry,
        &needs,
        &Vec::from_iter(given.parameters()),
        "the label that is given",
    )?;
    let (lower, upper) = (given.example(), needs.example());
    if order.chain(&lower, &upper).is_none() {
        return Err(entry
            .error(format!("{lower} does not flow to {upper}"))
            .help("a user can give only what they may read; name a label at or above the one that is given"));
    }
    Ok((given, needs))
}

fn read_limit(item: &Item<'_>) -> Parsed<u32> {
    let limit = u32::try_from(item.integer()?)
        .ok()
        .filter(|limit| *limit > 0);
    limit.ok_or_else(|| item.error("the limit is a number of grants, from 1 to 4,000,000,000"))
}
