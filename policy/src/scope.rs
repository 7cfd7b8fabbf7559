//! Sets of labels: what a policy's patterns name, and what a search of the order finds.

use std::collections::BTreeMap;
use std::fmt;

use crate::label::{Label, encoded};

/// `Bindings` gives ids to parameters, by their names.
pub type Bindings = BTreeMap<String, String>;

/// A `Scope` is one label, or those members of a family that have the given ids in some of their parts, such
/// as `member:acme/{user}`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Scope {
    pub(crate) stem: String,
    /// This has one part for each of the family's parameters, and none for a named label.
    pub(crate) parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Part {
    Id(String),
    /// The part ranges over all ids until its name is [bound](Scope::bind).
    Parameter(String),
    /// The part is written `*`, and always ranges over all ids.
    Any,
}

impl Part {
    pub(crate) fn id(&self) -> Option<&str> {
        match self {
            Self::Id(id) => Some(id),
            _ => None,
        }
    }
}

impl Scope {
    pub fn stem(&self) -> &str {
        &self.stem
    }

    /// Returns the label, if the scope has only one.
    pub fn label(&self) -> Option<Label> {
        let ids: Option<Vec<_>> = self.parts.iter().map(Part::id).collect();
        Some(Label::of_parts(&self.stem, &ids?))
    }

    /// Returns the label, if the scope has only one, and its ids are valid. They may have come from a request.
    pub(crate) fn valid_label(&self) -> Option<Label> {
        let ids: Option<Vec<_>> = self.parts.iter().map(Part::id).collect();
        Label::member(&self.stem, &ids?).ok()
    }

    /// Returns each part as it is spelt in a member's [id](Label::id), or `None` where it ranges over all ids.
    pub fn spelt_ids(&self) -> Vec<Option<String>> {
        let spell = |id: &str| match self.parts.len() {
            1 => id.into(),
            _ => encoded(id),
        };
        self.parts.iter().map(|it| it.id().map(spell)).collect()
    }

    /// Returns the scope as a policy spells it.
    pub fn spelling(&self) -> String {
        let spell = |(part, id): (&Part, Option<String>)| match part {
            Part::Parameter(name) => format!("{{{name}}}"),
            _ => id.unwrap_or("*".into()),
        };
        let parts = Vec::from_iter(self.parts.iter().zip(self.spelt_ids()).map(spell));
        format!("{}{}", self.stem, parts.join("/"))
    }

    pub fn contains(&self, label: &Label) -> bool {
        self.stem == label.stem() && self.covers(&label.into())
    }

    /// Says whether every label of `other` is in this scope.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let covers = |(own, other): (&Part, &Part)| own.id().is_none() || own == other;
        self.is_of_same_family(other) && self.parts.iter().zip(&other.parts).all(covers)
    }

    /// Returns the labels that are in both scopes, if there are any.
    pub fn meet(&self, other: &Self) -> Option<Self> {
        let narrower = |(own, other): (&Part, &Part)| match (own.id(), other.id()) {
            (Some(own), Some(other)) if own != other => None,
            (None, Some(_)) => Some(other.clone()),
            _ => Some(own.clone()),
        };
        self.is_of_same_family(other).then_some(())?;
        let parts = self.parts.iter().zip(&other.parts).map(narrower);
        Some(self.with(parts.collect::<Option<_>>()?))
    }

    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| match part {
            Part::Parameter(name) => Some(&**name),
            _ => None,
        })
    }

    /// Puts ids in the place of those parameters that `bindings` has.
    pub(crate) fn bind(&self, bindings: &Bindings) -> Self {
        let bind = |part: &Part| match part {
            Part::Parameter(name) if bindings.contains_key(name) => {
                Part::Id(bindings[name].clone())
            }
            _ => part.clone(),
        };
        self.with(self.parts.iter().map(bind).collect())
    }

    /// Returns the ids that `other` has for this scope's parameters. It is `None` if the scopes share no
    /// label, or if `other` leaves one of those parameters open.
    pub(crate) fn bindings_in(&self, other: &Self) -> Option<Bindings> {
        let common = self.meet(other)?;
        let bind = |(own, common): (&Part, &Part)| match own {
            Part::Parameter(name) => Some(common.id().map(|id| (name.clone(), id.into()))),
            _ => None,
        };
        self.parts
            .iter()
            .zip(&common.parts)
            .filter_map(bind)
            .collect()
    }

    /// Returns a label that stands for the whole scope. Each open part gets the id that `name` makes from
    /// its position and its spelling.
    pub(crate) fn example_by(&self, name: impl Fn(usize, String) -> String) -> Label {
        let id = |(position, part): (usize, &Part)| match part {
            Part::Id(id) => id.clone(),
            Part::Parameter(parameter) => name(position, format!("{{{parameter}}}")),
            Part::Any => name(position, "*".into()),
        };
        let ids = Vec::from_iter(self.parts.iter().enumerate().map(id));
        Label::of_parts(&self.stem, &ids)
    }

    /// Returns a label that is spelt like the scope, and stands for any of its members.
    pub(crate) fn example(&self) -> Label {
        self.example_by(|_, spelling| spelling)
    }

    /// Lists the scopes that hold `label` and fix at least one of its parts, itself included.
    pub fn all_holding(label: &Label) -> Vec<Self> {
        let whole = Self::from(label);
        let opened = |mask: usize| {
            let part = |(position, part): (usize, &Part)| match mask >> position & 1 {
                0 => part.clone(),
                _ => Part::Any,
            };
            whole.with(whole.parts.iter().enumerate().map(part).collect())
        };
        let count = (1_usize << whole.parts.len()) - 1;
        (0..count.max(1)).map(opened).collect()
    }

    pub(crate) fn is_of_same_family(&self, other: &Self) -> bool {
        self.stem == other.stem && self.parts.len() == other.parts.len()
    }

    pub(crate) fn with(&self, parts: Vec<Part>) -> Self {
        let stem = self.stem.clone();
        Self { stem, parts }
    }
}

/// Drops each scope that another one covers, and keeps the order of the rest.
pub(crate) fn without_covered(scopes: Vec<Scope>) -> Vec<Scope> {
    let members = Vec::from_iter(
        scopes
            .iter()
            .enumerate()
            .filter(|it| !it.1.parts.is_empty()),
    );
    let is_covered = |at: usize, scope: &Scope| {
        let hides = |&(other_at, other): &(usize, &Scope)| {
            other.covers(scope) && (other_at < at || !scope.covers(other))
        };
        !scope.parts.is_empty() && members.iter().any(hides)
    };
    let covered = Vec::from_iter(scopes.iter().enumerate().map(|(at, it)| is_covered(at, it)));
    let kept = scopes.into_iter().zip(covered).filter(|it| !it.1);
    kept.map(|(scope, _)| scope).collect()
}

impl From<&Label> for Scope {
    fn from(label: &Label) -> Self {
        let parts = label.parts().into_iter().map(|id| Part::Id(id.into()));
        Self {
            stem: label.stem().into(),
            parts: parts.collect(),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.label() {
            Some(label) => label.fmt(f),
            None => write!(f, "every {}", self.spelling()),
        }
    }
}
