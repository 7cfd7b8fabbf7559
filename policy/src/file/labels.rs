//! The `[labels]` table, and references to its labels.

use std::collections::HashMap;

use super::item::Item;
use super::{Parsed, PolicyError};
use crate::label::{ID_PLACEHOLDER, PUBLIC, TOP};
use crate::order::Order;
use crate::suggest::nearest;
use crate::{Label, LabelError};

const MAX_NAME_BYTES: usize = 64;

pub(super) fn read_order(table: &Item<'_>) -> Parsed<Order> {
    let entries = table.entries()?;
    let mut order = Order::with_bounds();
    let mut nodes = Vec::new();
    for entry in &entries {
        nodes.push(order.declare(declared_stem(entry)?));
    }
    let mut edges = HashMap::new();
    for (entry, lower) in entries.iter().zip(nodes) {
        refuse_member_of_family(&order, entry)?;
        if entry.entries().is_ok() {
            return Err(entry
                .key_error("a label takes a list of the labels directly above it")
                .help("a name with a dot needs quotes"));
        }
        for reference in entry.list()? {
            let upper = upper_node(&order, &reference)?;
            order.connect(lower, upper);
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

/// Returns the stem of the family that `text` spells, if it spells one.
pub(super) fn family_stem(text: &str) -> Option<&str> {
    text.strip_suffix(ID_PLACEHOLDER)
        .filter(|stem| stem.ends_with(':'))
}

fn declared_stem<'a>(entry: &Item<'a>) -> Parsed<&'a str> {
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
    let family = family_stem(spelling);
    let valid = match family {
        Some(stem) => is_name(&stem[..stem.len() - 1]),
        None => spelling.split(':').all(is_name),
    };
    if !valid || spelling.len() > MAX_NAME_BYTES {
        return Err(entry.key_error(format!("{spelling:?} cannot name a label")).help(
            "a name has up to 64 bytes of letters, digits and - _ . @; a family is \"name:{id}\"",
        ));
    }
    Ok(family.unwrap_or(spelling))
}

/// Refuses a named label that is spelt like a member of a family, as one text would then spell two labels.
fn refuse_member_of_family(order: &Order, entry: &Item<'_>) -> Parsed<()> {
    match entry.key.split_once(':') {
        Some((name, id)) if id != ID_PLACEHOLDER && order.node(&format!("{name}:")).is_some() => {
            Err(entry
                .key_error(format!(
                    "{:?} is a member of the family \"{name}:{{id}}\"",
                    entry.key
                ))
                .help("all members of a family have the same place; give this label another name"))
        }
        _ => Ok(()),
    }
}

fn upper_node(order: &Order, reference: &Item<'_>) -> Parsed<usize> {
    let text = reference.text()?;
    if text == PUBLIC {
        return Err(reference
            .error("nothing can be below \"public\"")
            .help("the list holds the labels directly above this one"));
    }
    let node = order.node(family_stem(text).unwrap_or(text));
    node.filter(|&node| order.spelling(node) == text)
        .ok_or_else(|| unknown(order, reference, text))
}

pub(super) fn unknown(order: &Order, reference: &Item<'_>, text: &str) -> PolicyError {
    let same_family = |spelling: &String| {
        let name = text.split(':').next().unwrap_or(text);
        family_stem(spelling) == Some(&format!("{name}:"))
    };
    let suggestion = order
        .spellings()
        .find(same_family)
        .or_else(|| nearest(text, order.spellings()));
    reference
        .error(format!("unknown label {text:?}"))
        .help(match suggestion {
            Some(name) => format!("did you mean {name:?}?"),
            None => format!("declare it under [labels], as {text:?} = []"),
        })
}

/// Reads a reference to one label, and refuses a whole family.
pub(super) fn read_label(order: &Order, reference: &Item<'_>) -> Parsed<Label> {
    let text = reference.text()?;
    match order.label(text) {
        Ok(_) if family_stem(text).is_some() => Err(reference
            .error(format!("{text:?} is a whole family"))
            .help("name one label here")),
        Ok(label) => Ok(label),
        Err(LabelError::Unknown { .. }) => Err(unknown(order, reference, text)),
        Err(other) => Err(reference.error(other.to_string())),
    }
}
