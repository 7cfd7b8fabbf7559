//! Patterns over a token's claims, which bind the parameters of the label that they grant.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::Bindings;

/// A pattern may look at this many of a token's values and keys. Two arrays multiply each other.
const MAX_STEPS: usize = 100_000;

/// A `ClaimPattern` matches a JSON value. An array matches by any of its elements.
#[derive(Debug)]
pub(crate) enum ClaimPattern {
    /// The template must match a text, a number, a flag, or a key of an object whose value is not false or null.
    Text(Template),
    /// Each template must match a key of an object, and its pattern that key's value.
    Fields(Vec<(Template, ClaimPattern)>),
}

/// A `Template` is text with at most one parameter between each two slashes, such as `/{org}/admins`.
#[derive(Debug)]
pub(crate) struct Template(pub String);

/// Splits text into what comes before its parameter, that parameter's name, and what comes after.
fn around_parameter(text: &str) -> Option<(&str, &str, &str)> {
    let (before, rest) = text.split_once('{')?;
    let (name, after) = rest.split_once('}')?;
    Some((before, name, after))
}

impl Template {
    /// Returns the names of the parameters, or `None` if the braces are not as they should be.
    pub fn parameters(&self) -> Option<Vec<&str>> {
        let found = Vec::from_iter(
            self.0
                .split('/')
                .filter_map(around_parameter)
                .map(|it| it.1),
        );
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let are_names = found
            .iter()
            .all(|it| !it.is_empty() && it.chars().all(is_plain));
        (are_names && self.0.matches(['{', '}']).count() == 2 * found.len()).then_some(found)
    }

    /// Matches the whole of `text`. If the template has a slash, no parameter can hold one, so that `/{org}`
    /// does not match a group inside an organisation.
    fn matches(&self, text: &str, mut bindings: Bindings) -> Option<Bindings> {
        let (pieces, values) = match self.0.contains('/') {
            true => (
                Vec::from_iter(self.0.split('/')),
                Vec::from_iter(text.split('/')),
            ),
            false => (vec![&*self.0], vec![text]),
        };
        (pieces.len() == values.len()).then_some(())?;
        for (piece, value) in pieces.into_iter().zip(values) {
            let Some((before, name, after)) = around_parameter(piece) else {
                (piece == value).then_some(())?;
                continue;
            };
            let id = value.strip_prefix(before)?.strip_suffix(after)?;
            let known = bindings.entry(name.into()).or_insert_with(|| id.into());
            (known == id).then_some(())?;
        }
        Some(bindings)
    }
}

impl ClaimPattern {
    pub fn parameters(&self) -> Vec<&str> {
        match self {
            Self::Text(template) => template.parameters().unwrap_or_default(),
            Self::Fields(fields) => Vec::from_iter(fields.iter().flat_map(|(key, inner)| {
                [key.parameters().unwrap_or_default(), inner.parameters()].concat()
            })),
        }
    }

    /// Returns each way in which `claims` match, or `None` if it takes too long to find them.
    pub fn matches(&self, claims: &Value) -> Option<BTreeSet<Bindings>> {
        let (mut found, mut steps_left) = (BTreeSet::new(), MAX_STEPS);
        self.collect(claims, &Bindings::new(), &mut found, &mut steps_left)?;
        Some(found)
    }

    fn collect(
        &self,
        value: &Value,
        known: &Bindings,
        found: &mut BTreeSet<Bindings>,
        steps_left: &mut usize,
    ) -> Option<()> {
        *steps_left = steps_left.checked_sub(1)?;
        match (self, value) {
            (_, Value::Array(all)) => all
                .iter()
                .try_for_each(|it| self.collect(it, known, found, steps_left))?,
            (Self::Text(template), Value::Object(all)) => {
                *steps_left = steps_left.checked_sub(all.len())?;
                let set = all
                    .iter()
                    .filter(|(_, it)| !matches!(it, Value::Null | Value::Bool(false)));
                found.extend(set.filter_map(|(key, _)| template.matches(key, known.clone())));
            }
            (Self::Text(template), Value::String(text)) => {
                found.extend(template.matches(text, known.clone()));
            }
            (Self::Text(template), Value::Number(_) | Value::Bool(_)) => {
                found.extend(template.matches(&value.to_string(), known.clone()));
            }
            (Self::Fields(fields), Value::Object(all)) => {
                let mut so_far = BTreeSet::from([known.clone()]);
                for (key, inner) in fields {
                    for known in std::mem::take(&mut so_far) {
                        *steps_left = steps_left.checked_sub(all.len())?;
                        for (name, value) in all {
                            if let Some(known) = key.matches(name, known.clone()) {
                                inner.collect(value, &known, &mut so_far, steps_left)?;
                            }
                        }
                    }
                }
                found.extend(so_far);
            }
            _ => {}
        }
        Some(())
    }
}
