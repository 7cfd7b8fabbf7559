//! Labels, and how their ids are spelt.

use std::borrow::Cow;
use std::fmt;

pub(crate) const PUBLIC: &str = "public";
pub(crate) const TOP: &str = "top";
/// In edition 1, this text follows the colon in a family's declaration, where a member has its id.
pub(crate) const ID_PLACEHOLDER: &str = "{id}";

const MAX_ID_BYTES: usize = 255;

/// A `Label` names a level of secrecy. It is either a named label such as `owner`, or a member of a family
/// such as `client:alice` or `member:acme/bob`.
///
/// The id is kept apart from the name, so no id can spell another label.
/// There is no `PartialOrd`: only a [`Policy`](crate::Policy) knows the order.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Label {
    stem: String,
    id: String,
    /// This says whether the family has several parameters. The id is then their [`encoded`] values, with
    /// slashes between them.
    is_compound: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum LabelError {
    #[error("the policy has no label {text:?}{}", did_you_mean(.suggestion.as_deref()))]
    Unknown {
        text: String,
        suggestion: Option<String>,
    },
    #[error("the id in a label {0}")]
    BadId(&'static str),
    #[error("a member of {0} has one id for each parameter; write a / inside an id as %2F")]
    Parts(String),
    #[error(
        "this declassifier needs the parameter {0:?}: the id of the label to run at, as a string"
    )]
    NotChosen(String),
}

fn did_you_mean(suggestion: Option<&str>) -> String {
    suggestion.map_or_else(String::new, |name| format!("; did you mean {name:?}?"))
}

/// Spells one part of a compound id, so that it has no slash.
pub(crate) fn encoded(part: &str) -> String {
    part.replace('%', "%25").replace('/', "%2F")
}

/// Reads one part of a compound id. No other escapes are allowed, so that a label has one spelling.
pub(crate) fn decoded(part: &str) -> Result<Cow<'_, str>, LabelError> {
    let is_known = |escape: &str| ["25", "2F", "2f"].iter().any(|it| escape.starts_with(it));
    match part.split('%').skip(1).all(is_known) {
        true => Ok(percent_encoding::percent_decode_str(part).decode_utf8_lossy()),
        false => Err(LabelError::BadId(
            "with several parts has % only in %2F, for a slash, and %25, for a percent sign",
        )),
    }
}

impl Label {
    pub fn public() -> Self {
        Self::named(PUBLIC)
    }

    pub(crate) fn named(name: &str) -> Self {
        Self::of_parts::<&str>(name, &[])
    }

    /// Makes a label without checking `parts`, which must come from other labels, or be placeholders.
    pub(crate) fn of_parts<Part: AsRef<str>>(stem: &str, parts: &[Part]) -> Self {
        let id = match parts {
            [only] => only.as_ref().into(),
            _ => Vec::from_iter(parts.iter().map(|part| encoded(part.as_ref()))).join("/"),
        };
        Self {
            stem: stem.into(),
            id,
            is_compound: parts.len() > 1,
        }
    }

    pub(crate) fn member<Part: AsRef<str>>(stem: &str, parts: &[Part]) -> Result<Self, LabelError> {
        let label = Self::of_parts(stem, parts);
        if parts.iter().any(|part| part.as_ref().is_empty()) {
            Err(LabelError::BadId("cannot be empty"))
        } else if label.id.len() > MAX_ID_BYTES {
            Err(LabelError::BadId("cannot be longer than 255 bytes"))
        } else if label.id.contains(char::is_control) {
            Err(LabelError::BadId("cannot hold control characters"))
        } else {
            Ok(label)
        }
    }

    /// Returns the whole of a named label, or a member's family name with its colon.
    pub fn stem(&self) -> &str {
        &self.stem
    }

    /// Returns all that follows a member's colon, which is empty for a named label.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Returns the value of each of the family's parameters.
    pub(crate) fn parts(&self) -> Vec<Cow<'_, str>> {
        match (self.is_compound, &*self.id) {
            (_, "") => Vec::new(),
            (false, id) => vec![id.into()],
            (true, id) => Vec::from_iter(id.split('/').flat_map(decoded)),
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.stem, self.id)
    }
}
