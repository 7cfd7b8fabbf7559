//! Typed access to TOML values, with errors that point at the source.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Parsed, PolicyError};
use crate::suggest::nearest;

/// An `Item` holds a TOML value and the key that it stands under.
#[derive(Debug, Clone)]
pub struct Item<'a> {
    pub key: &'a str,
    pub key_span: Range<usize>,
    value: &'a Spanned<DeValue<'a>>,
}

/// A `Section` is a TOML table that has been checked to have only known keys.
#[derive(Debug)]
pub struct Section<'a> {
    items: Vec<Item<'a>>,
    span: Range<usize>,
}

impl<'a> Item<'a> {
    pub fn error(&self, message: impl Into<String>) -> PolicyError {
        PolicyError::new(self.value.span(), message)
    }

    pub fn key_error(&self, message: impl Into<String>) -> PolicyError {
        PolicyError::new(self.key_span.clone(), message)
    }

    pub fn text(&self) -> Parsed<&'a str> {
        self.expect("text in quotes", self.value.get_ref().as_str())
    }

    /// Reads the name of a `thing`, such as a bucket, and checks it with `is_valid`.
    pub(super) fn name(
        &self,
        thing: &str,
        is_valid: fn(&str) -> bool,
        help: &'static str,
    ) -> Parsed<String> {
        match self.text()? {
            text if is_valid(text) => Ok(text.into()),
            text => Err(self
                .error(format!("{text:?} is not a {thing}'s name"))
                .help(help)),
        }
    }

    pub(super) fn time(
        &self,
        usable: RangeInclusive<Duration>,
        help: &'static str,
    ) -> Parsed<Duration> {
        let text = self.text().map_err(|error| error.help(help))?;
        let time = humantime::parse_duration(text).ok();
        time.filter(|time| usable.contains(time)).ok_or_else(|| {
            self.error(format!("{text:?} is not a usable time"))
                .help(help)
        })
    }

    pub fn flag(&self) -> Parsed<bool> {
        self.expect("true or false", self.value.get_ref().as_bool())
    }

    pub fn integer(&self) -> Parsed<i64> {
        let found = self.value.get_ref().as_integer();
        let number = found.and_then(|n| i64::from_str_radix(n.as_str(), n.radix()).ok());
        self.expect("a whole number", number)
    }

    pub fn float(&self) -> Parsed<f64> {
        let found = self.value.get_ref().as_float();
        self.expect("a number", found.and_then(|n| n.as_str().parse().ok()))
    }

    pub fn list(&self) -> Parsed<Vec<Self>> {
        let values = self.expect("a list in brackets", self.value.get_ref().as_array())?;
        Ok(values
            .iter()
            .map(|value| Self {
                value,
                ..self.clone()
            })
            .collect())
    }

    /// Returns the elements of a list, or this item alone.
    pub fn one_or_many(&self) -> Vec<Self> {
        self.list().unwrap_or_else(|_| vec![self.clone()])
    }

    /// Returns the items of a table whose keys are names that the author chose.
    pub fn entries(&self) -> Parsed<Vec<Self>> {
        self.expect("a table", self.value.get_ref().as_table())
            .map(items)
    }

    pub fn section(&self, known: &[&str]) -> Parsed<Section<'a>> {
        Section::new(self.entries()?, self.value.span(), known)
    }

    fn expect<T>(&self, wanted: &str, found: Option<T>) -> Parsed<T> {
        let actual = self.value.get_ref().type_str();
        found.ok_or_else(|| self.error(format!("{:?} takes {wanted}, not this {actual}", self.key)))
    }
}

fn items<'a>(table: &'a DeTable<'a>) -> Vec<Item<'a>> {
    let item = |(key, value): (&'a Spanned<_>, _)| Item {
        key: AsRef::<str>::as_ref(key.get_ref()),
        key_span: key.span(),
        value,
    };
    table.iter().map(item).collect()
}

impl<'a> Section<'a> {
    pub(super) fn root(document: &'a DeTable<'a>, known: &[&str]) -> Parsed<Self> {
        Self::new(items(document), 0..0, known)
    }

    fn new(items: Vec<Item<'a>>, span: Range<usize>, known: &[&str]) -> Parsed<Self> {
        let Some(unknown) = items.iter().find(|item| !known.contains(&item.key)) else {
            return Ok(Self { items, span });
        };
        let help = match nearest(unknown.key, known) {
            Some(key) => format!("did you mean {key:?}?"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        Err(unknown
            .key_error(format!("unknown key {:?}", unknown.key))
            .help(help))
    }

    pub fn get(&self, key: &str) -> Option<&Item<'a>> {
        self.items.iter().find(|item| item.key == key)
    }

    pub fn require(&self, key: &str) -> Parsed<&Item<'a>> {
        self.get(key)
            .ok_or_else(|| self.error(format!("{key:?} is missing")))
    }

    pub fn error(&self, message: impl Into<String>) -> PolicyError {
        PolicyError::new(self.span.clone(), message)
    }
}
