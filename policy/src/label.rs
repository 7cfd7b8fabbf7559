//! Labels, and the scopes that select one label or a whole family.

use std::fmt;

pub(crate) const PUBLIC: &str = "public";
pub(crate) const TOP: &str = "top";
/// This text follows the colon in a family's declaration, where a member has its id.
pub(crate) const ID_PLACEHOLDER: &str = "{id}";

const MAX_ID_BYTES: usize = 255;

/// A `Label` names a level of secrecy. It is either a named label such as `owner`, or a member of a family
/// such as `client:alice`.
///
/// The id is kept apart from the name and never parsed again, so no id can spell another label.
/// There is no `PartialOrd`: only a [`Policy`](crate::Policy) knows the order.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Label {
    stem: String,
    id: String,
}

/// A `Scope` is one label or a whole family: a set that a backend can select with one index look-up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Scope {
    One(Label),
    /// The scope holds every label with this [`Label::stem`].
    Family(String),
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
    #[error(
        "this declassifier needs the parameter {0:?}: the id of the label to run at, as a string"
    )]
    NotChosen(String),
}

fn did_you_mean(suggestion: Option<&str>) -> String {
    suggestion.map_or_else(String::new, |name| format!("; did you mean {name:?}?"))
}

impl Label {
    pub fn public() -> Self {
        Self::named(PUBLIC)
    }

    pub(crate) fn named(name: &str) -> Self {
        Self::in_family(name, "")
    }

    /// Makes a label without checking `id`, which must be that of another label, or a placeholder.
    pub(crate) fn in_family(stem: &str, id: &str) -> Self {
        Self {
            stem: stem.into(),
            id: id.into(),
        }
    }

    pub(crate) fn member(stem: &str, id: &str) -> Result<Self, LabelError> {
        if id.is_empty() {
            Err(LabelError::BadId("cannot be empty"))
        } else if id.len() > MAX_ID_BYTES {
            Err(LabelError::BadId("cannot be longer than 255 bytes"))
        } else if id.contains(char::is_control) {
            Err(LabelError::BadId("cannot hold control characters"))
        } else {
            Ok(Self::in_family(stem, id))
        }
    }

    /// Returns the whole of a named label, or a member's family name with its colon.
    pub fn stem(&self) -> &str {
        &self.stem
    }

    /// Returns a member's id, which is empty for a named label.
    pub fn id(&self) -> &str {
        &self.id
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.stem, self.id)
    }
}

impl Scope {
    pub fn stem(&self) -> &str {
        match self {
            Self::One(label) => label.stem(),
            Self::Family(stem) => stem,
        }
    }

    pub fn contains(&self, label: &Label) -> bool {
        match self {
            Self::One(one) => one == label,
            Self::Family(stem) => *stem == label.stem,
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(label) => label.fmt(f),
            Self::Family(stem) => write!(f, "every {stem}{ID_PLACEHOLDER}"),
        }
    }
}
