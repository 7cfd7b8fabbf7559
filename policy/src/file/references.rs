//! References to labels: one label, a family, or in edition 2 a pattern such as `member:acme/{user}`.

use super::item::{Item, Section};
use super::{Parsed, PolicyError};
use crate::label::{ID_PLACEHOLDER, decoded};
use crate::order::Order;
use crate::scope::Part;
use crate::suggest::nearest;
use crate::{Edition, Label, LabelError, Policy, Scope};

pub(super) const EDITION_HELP: &str =
    "begin the file with edition = 2; `trapeze policy check` says what else that changes";

/// Refuses any of these keys in a policy of edition 1.
pub(super) fn only_in_edition_2(order: &Order, section: &Section<'_>, keys: &[&str]) -> Parsed<()> {
    match keys.iter().find_map(|key| section.get(key)) {
        Some(item) if order.edition == Edition::First => Err(item
            .key_error(format!("{:?} needs edition 2", item.key))
            .help(EDITION_HELP)),
        _ => Ok(()),
    }
}

/// Returns the name in `{name}`.
pub(super) fn parameter_name(text: &str) -> Option<&str> {
    let name = text.strip_prefix('{')?.strip_suffix('}')?;
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    (is_plain && !name.is_empty()).then_some(name)
}

/// Returns a name that is among `names` twice.
pub(super) fn repeated<'a>(names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.into_iter().find(|name| !seen.insert(*name))
}

pub(super) fn unknown(order: &Order, reference: &Item<'_>, text: &str) -> PolicyError {
    let family = order.declaration(&format!("{}:", text.split(':').next().unwrap_or(text)));
    let suggestion = family
        .map(Scope::spelling)
        .or_else(|| nearest(text, order.spellings()));
    reference
        .error(format!("unknown label {text:?}"))
        .help(match suggestion {
            Some(name) => format!("did you mean {name:?}?"),
            None => format!("declare it under [labels], as {text:?} = []"),
        })
}

/// Reads a reference to one label, and refuses several.
pub(super) fn read_label(order: &Order, reference: &Item<'_>) -> Parsed<Label> {
    let text = reference.text()?;
    read_scope(order, reference)?.label().ok_or_else(|| {
        reference
            .error(format!("{text:?} is a whole family"))
            .help("name one label here")
    })
}

pub(super) fn read_scope(order: &Order, reference: &Item<'_>) -> Parsed<Scope> {
    scope_in(order, reference, reference.text()?)
}

pub(super) fn read_scopes(order: &Order, list: &Item<'_>) -> Parsed<Vec<Scope>> {
    list.one_or_many()
        .iter()
        .map(|it| read_scope(order, it))
        .collect()
}

/// Reads the labels that an entry's key names.
pub(super) fn read_key_scope(order: &Order, entry: &Item<'_>) -> Parsed<Scope> {
    scope_in(order, entry, entry.key).map_err(|error| error.at(entry.key_span.clone()))
}

/// Reads `text`, whose errors are shown at `reference`.
pub(super) fn scope_in(order: &Order, reference: &Item<'_>, text: &str) -> Parsed<Scope> {
    let fault = |error: LabelError| match error {
        LabelError::Unknown { .. } => unknown(order, reference, text),
        other => reference.error(other.to_string()),
    };
    let (stem, id) = text.split_at(text.find(':').map_or(text.len(), |colon| colon + 1));
    let has_patterns = order.edition > Edition::First || id == ID_PLACEHOLDER;
    let family = order
        .declaration(stem)
        .filter(|it| has_patterns && !it.parts.is_empty());
    let Some(family) = family else {
        return Ok((&order.label(text).map_err(fault)?).into());
    };
    let count = family.parts.len();
    let pieces = match (id, count) {
        ("*", _) => vec![id; count],
        (_, 1) => vec![id],
        _ => id.split('/').collect(),
    };
    if pieces.len() != count {
        return Err(fault(LabelError::Parts(family.spelling())));
    }
    let part = |piece: &str| match parameter_name(piece) {
        Some(name) => Ok(Part::Parameter(name.into())),
        None if piece == "*" => Ok(Part::Any),
        None if piece.contains(['{', '}', '*']) => Err(reference
            .error(format!("{piece:?} is not an id, a parameter or *"))
            .help(format!(
                "a parameter or * is a whole part, as in {:?}",
                family.spelling()
            ))),
        None if count == 1 => Ok(Part::Id(piece.into())),
        None => Ok(Part::Id(decoded(piece).map_err(fault)?.into())),
    };
    let scope = family.with(pieces.into_iter().map(part).collect::<Parsed<_>>()?);
    if let Some(name) = repeated(scope.parameters()) {
        return Err(reference.error(format!("{text:?} has the parameter {{{name}}} twice")));
    }
    // The ids that it names must be valid ones.
    order.label(&scope.example().to_string()).map_err(fault)?;
    Ok(scope)
}

/// Refuses a parameter of `scope` that is not among those that are `bound`. `binder` says what binds them.
pub(super) fn check_bound(
    reference: &Item<'_>,
    scope: &Scope,
    bound: &[&str],
    binder: &str,
) -> Parsed<()> {
    match scope.parameters().find(|name| !bound.contains(name)) {
        Some(name) => Err(reference
            .error(format!("nothing gives {{{name}}} an id"))
            .help(format!("use a parameter of {binder}"))),
        None => Ok(()),
    }
}

impl Policy {
    /// Reads a label, a family or a pattern in another file, such as a manifest.
    pub fn read_scope(&self, reference: &Item<'_>) -> Parsed<Scope> {
        read_scope(&self.order, reference)
    }
}
