//! The `[labels]` table.

use std::collections::HashMap;

use super::Parsed;
use super::item::Item;
use super::references::{EDITION_HELP, parameter_name, read_scope, repeated, unknown};
use crate::label::{ID_PLACEHOLDER, PUBLIC, TOP};
use crate::order::{MAX_PARAMETERS, Order};
use crate::scope::Part;
use crate::{Edition, Scope};

const MAX_NAME_BYTES: usize = 64;

pub(super) fn read_order(edition: Edition, table: &Item<'_>) -> Parsed<Order> {
    let entries = table.entries()?;
    let mut order = Order::with_bounds(edition);
    let mut nodes = Vec::new();
    for entry in &entries {
        let scope = read_declaration(edition, entry)?;
        if let Some(other) = order.declaration(&scope.stem) {
            return Err(entry
                .key_error(format!(
                    "this family is declared as {:?} already",
                    other.spelling()
                ))
                .help("keep one of the two lines"));
        }
        nodes.push((order.declare(scope.clone()), scope));
    }
    let mut edges = HashMap::new();
    for (entry, (lower, own)) in entries.iter().zip(nodes) {
        refuse_member_of_family(&order, entry, &own)?;
        if entry.key == "edition" && entry.integer().is_ok() {
            return Err(entry
                .key_error("the edition is inside [labels]")
                .help("move it to the top of the file"));
        }
        if entry.entries().is_ok() {
            return Err(entry
                .key_error("a label takes a list of the labels directly above it")
                .help("a name with a dot needs quotes"));
        }
        for reference in entry.list()? {
            let (upper, scope) = read_upper(&order, &own, &reference)?;
            order.connect(lower, upper, &scope);
            edges.insert((lower, upper), reference);
        }
    }
    if let Some(cycle) = order.find_cycle() {
        let closing = &edges[&(cycle[cycle.len() - 1], cycle[0])];
        let names: Vec<_> = cycle
            .iter()
            .chain(&cycle[..1])
            .map(|&n| order.spelling(n))
            .collect();
        return Err(closing
            .error(format!("the labels form a cycle: {}", names.join(" -> ")))
            .help("no label can be above itself; remove one of these steps"));
    }
    order.connect_bounds();
    Ok(order)
}

fn read_declaration(edition: Edition, entry: &Item<'_>) -> Parsed<Scope> {
    let spelling = entry.key;
    if spelling == PUBLIC || spelling == TOP {
        return Err(entry
            .key_error(format!("{spelling:?} is built in"))
            .help("`public` is below every label and `top` above; remove this line"));
    }
    let is_name = |name: &str| {
        !name.is_empty()
            && name
                .chars()
                .all(|c| c.is_alphanumeric() || "-_.@".contains(c))
    };
    let family = spelling.split_once(':').and_then(|(name, parameters)| {
        let names: Option<Vec<_>> = parameters.split('/').map(parameter_name).collect();
        Some((name, names?))
    });
    let is_valid = match &family {
        Some((name, _)) => is_name(name) && name.len() + ID_PLACEHOLDER.len() < MAX_NAME_BYTES,
        None => spelling.split(':').all(is_name) && spelling.len() <= MAX_NAME_BYTES,
    };
    let invalid = |help: &str| {
        Err(entry
            .key_error(format!("{spelling:?} cannot name a label"))
            .help(help))
    };
    let (stem, names) = match family {
        _ if !is_valid => {
            return invalid(
                "a name has up to 64 bytes of letters, digits and - _ . @; a family is \"name:{id}\"",
            );
        }
        None => (spelling.into(), Vec::new()),
        Some((_, names)) if edition == Edition::First && names != ["id"] => {
            return invalid(&format!(
                "in edition 1 a family is \"name:{{id}}\"; for other parameters, {EDITION_HELP}"
            ));
        }
        Some((_, names))
            if names.len() > MAX_PARAMETERS || repeated(names.iter().copied()).is_some() =>
        {
            return invalid(&format!(
                "a family has up to {MAX_PARAMETERS} parameters, all different"
            ));
        }
        Some((name, names)) => (format!("{name}:"), names),
    };
    let parts = names
        .into_iter()
        .map(|it| Part::Parameter(it.into()))
        .collect();
    Ok(Scope { stem, parts })
}

/// Refuses a named label that is spelt like a member of a family, as one text would then spell two labels.
fn refuse_member_of_family(order: &Order, entry: &Item<'_>, own: &Scope) -> Parsed<()> {
    let name = entry.key.split_once(':').filter(|_| own.parts.is_empty());
    match name.and_then(|(name, _)| order.declaration(&format!("{name}:"))) {
        Some(family) => Err(entry
            .key_error(format!(
                "{:?} is a member of the family {:?}",
                entry.key,
                family.spelling()
            ))
            .help("all members of a family have the same place; give this label another name")),
        None => Ok(()),
    }
}

/// Reads a label or family that is directly above `lower`.
fn read_upper(order: &Order, lower: &Scope, reference: &Item<'_>) -> Parsed<(usize, Scope)> {
    let text = reference.text()?;
    if text == PUBLIC {
        return Err(reference
            .error("nothing can be below \"public\"")
            .help("the list holds the labels directly above this one"));
    }
    let scope = read_scope(order, reference).ok();
    let scope = scope.filter(|it| it.parameters().count() == it.parts.len());
    let found =
        scope.and_then(|it| Some((order.node(&it.stem)?, order.declaration(&it.stem)?, it)));
    let (node, declared, scope) = found.ok_or_else(|| unknown(order, reference, text))?;
    // A misspelt parameter would open the data to every member.
    let is_stray = |(part, own): &(&Part, &Part)| part != own && !lower.parts.contains(part);
    if scope
        .parts
        .iter()
        .zip(&declared.parts)
        .any(|pair| is_stray(&pair))
    {
        return Err(reference
            .error(format!("{text:?} has a parameter that nothing declares"))
            .help(format!(
                "use a parameter of {:?} for the same id, or the one in {:?} for every id",
                lower.spelling(),
                declared.spelling()
            )));
    }
    Ok((node, scope))
}
