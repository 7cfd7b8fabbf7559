//! Paths. One that names a single place is read here, as AWS spells those more freely than RFC 9535
//! and `ResultPath` writes to them. Any other is the JSONPath library's.

use std::borrow::Cow;
use std::cell::LazyCell;

use serde_json::{Map, Value};
use trapeze_policy::file::Parsed;

use super::data::{Fallible, StateError};
use super::query::Query;
use super::source::Node;
use super::step::Step;

const CONTEXT_PARTS: [&str; 5] = ["Execution", "State", "StateMachine", "Task", "Map"];
const MAX_PATH_BYTES: usize = 1024;
/// A path may have this many `..`. Each multiplies the work. Parentheses are limited too, as the library's
/// parser is slow on nested filters.
const MAX_DESCENTS: usize = 2;
const MAX_PARENTHESES: usize = 8;

/// A `Context` holds the parts of `$$`. Each is made only if a path reads it, as the run's whole input is in
/// one.
#[derive(Default)]
pub struct Context<'a>(Vec<(&'static str, Part<'a>)>);

type Part<'a> = LazyCell<Value, Box<dyn FnOnce() -> Value + 'a>>;

#[derive(Debug, Clone)]
pub struct Path {
    text: String,
    is_in_context: bool,
    steps: Vec<Step>,
    /// A path that may match many values has a query, which includes `steps`.
    query: Option<Query>,
}

/// A `Filter` is an `InputPath` or an `OutputPath`. `None` is JSON's `null`, which gives `{}`.
#[derive(Debug, Clone)]
pub struct Filter(Option<Path>);

/// A `Placement` is a `ResultPath`. `None` is JSON's `null`, which drops the result.
#[derive(Debug, Clone)]
pub struct Placement(Option<Path>);

impl std::fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}

impl<'a> Context<'a> {
    /// Sets a part of the context object, in place of any that has this name.
    pub fn set(&mut self, name: &'static str, make: impl FnOnce() -> Value + 'a) {
        self.0.retain(|(other, _)| *other != name);
        self.0.push((name, LazyCell::new(Box::new(make))));
    }
}

impl Path {
    pub(crate) fn read(node: Node<'_>) -> Parsed<Self> {
        Self::parse(&node.text()?).map_err(|why| node.error(why))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let rest = text.strip_prefix('$').ok_or("a path starts with $")?;
        let (is_in_context, mut rest) = rest.strip_prefix('$').map_or((false, rest), |r| (true, r));
        if rest.starts_with(char::is_alphabetic) {
            return Err("variables are not supported; a path starts with $. or $[".into());
        }
        if text.len() > MAX_PATH_BYTES
            || text.matches("..").count() > MAX_DESCENTS
            || text.matches(['(', '?']).count() > MAX_PARENTHESES
        {
            return Err("this path is too long or too complex".into());
        }
        let mut steps = Vec::new();
        while let Some((step, after)) = Step::first_of(rest) {
            steps.push(step);
            rest = after;
        }
        if let (true, Some(Step::Field(part))) = (is_in_context, steps.first())
            && !CONTEXT_PARTS.contains(&&**part)
        {
            let parts = CONTEXT_PARTS.join(", ");
            return Err(format!("the context object has only {parts}"));
        }
        let query = (!rest.is_empty()).then(|| {
            let start: String = steps.iter().map(Step::standard).collect();
            let rest = rest
                .strip_prefix('.')
                .filter(|r| r.starts_with('['))
                .unwrap_or(rest);
            Query::parse(&format!("${start}{rest}"))
        });
        Ok(Self {
            text: text.into(),
            is_in_context,
            steps,
            query: query.transpose()?,
        })
    }

    fn whole() -> Self {
        Self {
            text: "$".into(),
            is_in_context: false,
            steps: Vec::new(),
            query: None,
        }
    }

    pub fn select<'a>(
        &self,
        data: &'a Value,
        context: &'a Context<'_>,
    ) -> Fallible<Cow<'a, Value>> {
        let found = self.find(data, context)?;
        found.ok_or_else(|| StateError::runtime(format!("the path {} matches nothing", self.text)))
    }

    pub fn is_present(&self, data: &Value, context: &Context<'_>) -> Fallible<bool> {
        let is_match = |found: Cow<'_, Value>| self.query.is_none() || found.get(0).is_some();
        Ok(self.find(data, context)?.is_some_and(is_match))
    }

    fn find<'a>(
        &self,
        data: &'a Value,
        context: &'a Context<'_>,
    ) -> Fallible<Option<Cow<'a, Value>>> {
        match (self.is_in_context, &self.query, &self.steps[..]) {
            (false, None, steps) => Ok(follow(data, steps).map(Cow::Borrowed)),
            (false, Some(query), _) => query.all_matches(data).map(|all| Some(Cow::Owned(all))),
            (true, None, [Step::Field(name), steps @ ..]) => {
                let part = context.0.iter().find(|(part, _)| part == name);
                Ok(part.and_then(|(_, part)| follow(part, steps).map(Cow::Borrowed)))
            }
            (true, query, steps) => {
                let parts = context.0.iter();
                let whole = Value::from_iter(parts.map(|(name, part)| (*name, Value::clone(part))));
                Ok(match query {
                    Some(query) => Some(Cow::Owned(query.all_matches(&whole)?)),
                    None => steps.is_empty().then_some(Cow::Owned(whole)),
                })
            }
        }
    }
}

fn follow<'a>(start: &'a Value, steps: &[Step]) -> Option<&'a Value> {
    steps.iter().try_fold(start, |value, step| match step {
        Step::Field(name) => value.get(name),
        Step::Index(index) => value.get(position(value, *index)?),
    })
}

fn position(array: &Value, index: isize) -> Option<usize> {
    let length = array.as_array()?.len();
    usize::try_from(index)
        .ok()
        .or(length.checked_add_signed(index))
}

fn read_nullable(node: Option<Node<'_>>) -> Parsed<Option<Path>> {
    match node {
        None => Ok(Some(Path::whole())),
        Some(node) if node.is_null() => Ok(None),
        Some(node) => Path::read(node).map(Some),
    }
}

impl Filter {
    pub(crate) fn read(node: Option<Node<'_>>) -> Parsed<Self> {
        read_nullable(node).map(Self)
    }

    pub fn apply<'a>(&self, data: &'a Value, context: &'a Context<'_>) -> Fallible<Cow<'a, Value>> {
        match &self.0 {
            Some(path) => path.select(data, context),
            None => Ok(Cow::Owned(Map::new().into())),
        }
    }
}

impl Placement {
    pub(crate) fn read(node: Option<Node<'_>>) -> Parsed<Self> {
        match (read_nullable(node)?, node) {
            (Some(path), Some(node)) if path.is_in_context || path.query.is_some() => {
                Err(node.error("a ResultPath must name one place in the state's input"))
            }
            (path, _) => Ok(Self(path)),
        }
    }

    pub fn apply(&self, input: &Value, result: Value) -> Fallible<Value> {
        let Some(path) = &self.0 else {
            return Ok(input.clone());
        };
        if path.steps.is_empty() {
            return Ok(result);
        }
        let mut output = input.clone();
        let place = path
            .steps
            .iter()
            .try_fold(&mut output, |value, step| match step {
                Step::Field(name) => Some(
                    value
                        .as_object_mut()?
                        .entry(name)
                        .or_insert(Map::new().into()),
                ),
                Step::Index(index) => position(value, *index).and_then(|at| value.get_mut(at)),
            });
        *place.ok_or_else(|| {
            let cause = format_args!("the state's input has no place {}", path.text);
            StateError::new("States.ResultPathMatchFailure", cause)
        })? = result;
        Ok(output)
    }
}
