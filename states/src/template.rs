//! Values that are worked out from a state's data: payload templates, and fields with a `…Path` form.

use serde_json::Value;
use trapeze_policy::file::Parsed;

use super::data::{Fallible, StateError, Tally, timestamp, within_limits};
use super::expression::Expression;
use super::path::Context;
use super::source::{Entry, Fields, Node};

/// A wait or a timeout may last this many seconds, as on AWS.
const MAX_SECONDS: i64 = 99_999_999;

#[derive(Debug, Clone)]
pub enum Template {
    Value(Expression),
    Object(Vec<(String, Template)>),
    Array(Vec<Template>),
}

impl Template {
    pub(crate) fn read(node: Node<'_>) -> Parsed<Self> {
        if let Ok(items) = node.list() {
            let items = items.into_iter().map(Self::read);
            return items.collect::<Parsed<_>>().map(Self::Array);
        }
        if !node.value().is_object() {
            return Ok(Self::Value(Expression::Literal(node.value())));
        }
        let fields = node.fields()?;
        let field = |entry: &Entry<'_>| {
            let name = entry.name.strip_suffix(".$").unwrap_or(&entry.name);
            fields.one_of(&[name, &format!("{name}.$")])?;
            Ok((name.to_owned(), Self::read_field(entry)?))
        };
        let all = fields.entries.iter().map(field);
        all.collect::<Parsed<_>>().map(Self::Object)
    }

    pub(crate) fn read_field(entry: &Entry<'_>) -> Parsed<Self> {
        if entry.name.ends_with(".$") {
            return Expression::read(entry.value).map(Self::Value);
        }
        Self::read(entry.value)
    }

    pub fn fill(&self, data: &Value, context: &Context<'_>) -> Fallible<Value> {
        within_limits(self.gather(data, context, &mut Tally::default())?)
    }

    fn gather(&self, data: &Value, context: &Context<'_>, tally: &mut Tally) -> Fallible<Value> {
        match self {
            Self::Value(expression) => {
                let value = expression.evaluate(data, context)?;
                tally.add(&value).map(|()| value.into_owned())
            }
            Self::Object(fields) => (fields.iter())
                .map(|(name, field)| Ok((name.clone(), field.gather(data, context, tally)?)))
                .collect(),
            Self::Array(items) => (items.iter())
                .map(|item| item.gather(data, context, tally))
                .collect(),
        }
    }
}

/// An `Expected` says what a field must hold, whether the definition gives it or the data.
#[derive(Debug, Clone)]
pub struct Expected<T> {
    what: &'static str,
    convert: fn(&Value) -> Option<T>,
}

/// This accepts a number of seconds. Like the next two, it is converted to milliseconds.
pub const SECONDS: Expected<i64> = Expected {
    what: "a whole number of seconds, from 0 to 99999999",
    convert: |value| Some(whole(value).filter(|n| (0..=MAX_SECONDS).contains(n))? * 1000),
};
pub const SOME_SECONDS: Expected<i64> = Expected {
    what: "a whole number of seconds, from 1 to 99999999",
    convert: |value| (SECONDS.convert)(value).filter(|milliseconds| *milliseconds > 0),
};
pub const TIMESTAMP: Expected<i64> = Expected {
    what: "a time such as \"2030-01-31T12:00:00Z\"",
    convert: timestamp,
};
pub const COUNT: Expected<u32> = Expected {
    what: "a whole number, 0 or more",
    convert: |value| whole(value)?.try_into().ok(),
};
pub const TEXT: Expected<String> = Expected {
    what: "a string",
    convert: |value| value.as_str().map(Into::into),
};

/// Reads a whole number, allowing that some programs write 5 as 5.0.
fn whole(value: &Value) -> Option<i64> {
    let number = value.as_f64().filter(|number| number.fract() == 0.0);
    number.map(|number| number as i64)
}

impl<T> Expected<T> {
    pub(crate) fn read(&self, node: Node<'_>) -> Parsed<T> {
        (self.convert)(&node.value()).ok_or_else(|| node.error(format!("expected {}", self.what)))
    }
}

/// A `Setting` holds a field such as `Seconds`, or its `SecondsPath`.
#[derive(Debug, Clone)]
pub struct Setting<T> {
    name: String,
    expression: Expression,
    expected: Expected<T>,
}

impl<T> Setting<T> {
    pub(crate) fn read(
        fields: &Fields<'_>,
        name: &str,
        expected: Expected<T>,
    ) -> Parsed<Option<Self>> {
        let Some(entry) = fields.one_of(&[name, &format!("{name}Path")])? else {
            return Ok(None);
        };
        let expression = if entry.name == name {
            expected.read(entry.value)?;
            Expression::Literal(entry.value.value())
        } else {
            Expression::read(entry.value)?
        };
        Ok(Some(Self {
            name: entry.name.clone(),
            expression,
            expected,
        }))
    }

    pub fn get(&self, data: &Value, context: &Context<'_>) -> Fallible<T> {
        let Expected { what, convert } = self.expected;
        convert(&*self.expression.evaluate(data, context)?)
            .ok_or_else(|| StateError::runtime(format!("{} must give {what}", self.name)))
    }

    pub fn get_any(of: &Option<Self>, data: &Value, context: &Context<'_>) -> Fallible<Option<T>> {
        of.as_ref().map(|one| one.get(data, context)).transpose()
    }
}
