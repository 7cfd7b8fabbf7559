//! A definition's JSON, in which every value knows its place in the file.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use serde::de::{Deserializer as _, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;
use trapeze_policy::file::Parsed;
use trapeze_policy::{PolicyError, nearest};

#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    file: &'a str,
    /// This slice of `file` is the value's own text.
    json: &'a str,
}

pub(crate) struct Entry<'a> {
    pub name: String,
    pub key: Node<'a>,
    pub value: Node<'a>,
}

/// `Fields` is an object in which no name comes twice.
pub(crate) struct Fields<'a> {
    pub node: Node<'a>,
    pub entries: Vec<Entry<'a>>,
    positions: HashMap<String, usize>,
}

impl<'a> Node<'a> {
    pub fn root(file: &'a str) -> Parsed<Self> {
        let json = file.trim();
        // This also bounds the depth of all that reads the file.
        let Err(error) = serde_json::from_str::<Value>(file) else {
            return Ok(Self { file, json });
        };
        let lines = file.split_inclusive('\n');
        let before = lines.take(error.line().saturating_sub(1)).map(str::len);
        let at = before.sum::<usize>() + error.column().saturating_sub(1);
        let span = file.floor_char_boundary(at)..file.ceil_char_boundary(at + 1);
        Err(PolicyError::new(span, format!("this is not JSON: {error}")))
    }

    pub fn error(self, message: impl Into<String>) -> PolicyError {
        let start = self.json.as_ptr().addr() - self.file.as_ptr().addr();
        let first_line = self.json.lines().next().unwrap_or_default();
        PolicyError::new(start..start + first_line.len(), message)
    }

    pub fn value(self) -> Value {
        serde_json::from_str(self.json).unwrap_or_default()
    }

    pub fn is_null(self) -> bool {
        self.json == "null"
    }

    pub fn text(self) -> Parsed<String> {
        serde_json::from_str(self.json).map_err(|_| self.error("expected a string"))
    }

    pub fn list(self) -> Parsed<Vec<Self>> {
        let items: Vec<&RawValue> =
            serde_json::from_str(self.json).map_err(|_| self.error("expected an array"))?;
        Ok(items.into_iter().map(|item| self.part(item)).collect())
    }

    pub fn filled_list(self) -> Parsed<Vec<Self>> {
        let items = Some(self.list()?).filter(|items| !items.is_empty());
        items.ok_or_else(|| self.error("this array cannot be empty"))
    }

    pub fn fields(self) -> Parsed<Fields<'a>> {
        let pairs = serde_json::Deserializer::from_str(self.json).deserialize_map(Pairs);
        let mut positions = HashMap::new();
        let entry = |(key, value)| {
            let (key, value) = (self.part(key), self.part(value));
            let name = key.text()?;
            if positions.insert(name.clone(), positions.len()).is_some() {
                return Err(key.error(format!("{name:?} is given twice")));
            }
            Ok(Entry { name, key, value })
        };
        let pairs = pairs.map_err(|_| self.error("expected an object"))?;
        Ok(Fields {
            node: self,
            entries: pairs.into_iter().map(entry).collect::<Parsed<_>>()?,
            positions,
        })
    }

    fn part(self, part: &'a RawValue) -> Self {
        Self {
            file: self.file,
            json: part.get(),
        }
    }
}

impl<'a> Fields<'a> {
    pub fn get(&self, name: &str) -> Option<Node<'a>> {
        Some(self.entries[*self.positions.get(name)?].value)
    }

    pub fn require(&self, name: &str) -> Parsed<Node<'a>> {
        self.get(name).ok_or_else(|| self.lacks(name))
    }

    pub fn lacks(&self, what: &str) -> PolicyError {
        self.node.error(format!("this needs {what}"))
    }

    pub fn read<T>(
        &self,
        name: &str,
        read: impl FnOnce(Node<'a>) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        self.get(name).map(read).transpose()
    }

    /// Returns the one of `names` that is here, if any is.
    pub fn one_of(&self, names: &[&str]) -> Parsed<Option<&Entry<'a>>> {
        let positions = names.iter().filter_map(|name| self.positions.get(*name));
        let in_order = BTreeSet::from_iter(positions);
        let mut found = in_order.into_iter().map(|at| &self.entries[*at]);
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(second.key.error(format!(
                "{} and {} cannot both be given",
                first.name, second.name
            ))),
            (first, _) => Ok(first),
        }
    }

    /// Refuses any field but a comment and the `known` ones, which spaces separate.
    pub fn only(&self, known: &[&str]) -> Parsed<()> {
        let known = || known.iter().flat_map(|names| names.split_whitespace());
        let is_known = |name: &str| name == "Comment" || known().any(|known| known == name);
        let Some(stray) = self.entries.iter().find(|entry| !is_known(&entry.name)) else {
            return Ok(());
        };
        let message = format!("the field {:?} is not supported here", stray.name);
        Err(suggest(stray.key.error(message), &stray.name, known()))
    }
}

/// Adds a hint to the error: the nearest of `known`, or a list of them if that is short.
pub fn suggest<'a>(
    error: PolicyError,
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> PolicyError {
    const LONGEST_LIST: usize = 24;
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(word, &known) {
        Some(name) => error.help(format!("did you mean {name:?}?")),
        None if (1..=LONGEST_LIST).contains(&known.len()) => {
            error.help(format!("there are: {}", known.join(", ")))
        }
        None => error,
    }
}

struct Pairs;

impl<'a> Visitor<'a> for Pairs {
    type Value = Vec<(&'a RawValue, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
