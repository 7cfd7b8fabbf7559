//! The rules of a Choice state.

use std::cmp::Ordering;

use serde_json::Value;
use trapeze_policy::file::Parsed;

use super::data::{Fallible, timestamp};
use super::expression::Expression;
use super::path::{Context, Path};
use super::source::{Entry, Fields, Node, suggest};

type Compare = fn(&Value, &Value) -> Option<Ordering>;
type Holds = fn(Ordering) -> bool;

/// This table gives the comparison for each type. Each gives `None` for a value of another type, and then no
/// comparison holds.
const TYPES: [(&str, Compare); 4] = [
    ("String", |a, b| Some(a.as_str()?.cmp(b.as_str()?))),
    ("Numeric", |a, b| match (a.as_i64(), b.as_i64()) {
        (Some(a), Some(b)) => Some(a.cmp(&b)),
        _ => a.as_f64()?.partial_cmp(&b.as_f64()?),
    }),
    ("Timestamp", |a, b| Some(timestamp(a)?.cmp(&timestamp(b)?))),
    ("Boolean", |a, b| Some(a.as_bool()?.cmp(&b.as_bool()?))),
];
const RELATIONS: [(&str, Holds); 5] = [
    ("Equals", Ordering::is_eq),
    ("LessThan", Ordering::is_lt),
    ("GreaterThan", Ordering::is_gt),
    ("LessThanEquals", Ordering::is_le),
    ("GreaterThanEquals", Ordering::is_ge),
];
const OTHER_OPERATORS: [&str; 10] = [
    "And",
    "Or",
    "Not",
    "StringMatches",
    "IsPresent",
    "IsNull",
    "IsString",
    "IsNumeric",
    "IsTimestamp",
    "IsBoolean",
];

#[derive(Debug, Clone)]
pub enum Rule {
    And(Vec<Rule>),
    Or(Vec<Rule>),
    Not(Box<Rule>),
    IsPresent(Path),
    IsNull(Path),
    IsOfType(Path, Compare),
    /// The rule is a `StringMatches` test, with its pattern split at each `*`.
    Matches(Path, Vec<String>),
    Compares(Path, Compare, Holds, Expression),
}

fn comparisons() -> impl Iterator<Item = (String, Compare, Holds)> {
    TYPES.into_iter().flat_map(|(kind, compare)| {
        let relations = &RELATIONS[..if kind == "Boolean" { 1 } else { 5 }];
        relations.iter().flat_map(move |(relation, holds)| {
            ["", "Path"].map(|form| (format!("{kind}{relation}{form}"), compare, *holds))
        })
    })
}

impl Rule {
    /// Reads a rule. `also` names a field that may be present without being the rule's own.
    pub(crate) fn read(fields: &Fields<'_>, also: &str) -> Parsed<Self> {
        let is_operator =
            |entry: &&Entry<'_>| !["Variable", "Comment", also].contains(&&*entry.name);
        let operator = fields.entries.iter().find(is_operator);
        let operator =
            operator.ok_or_else(|| fields.lacks("a comparison, such as StringEquals"))?;
        let (name, operand) = (&*operator.name, operator.value);
        let nested = |node: Node<'_>| Self::read(&node.fields()?, "");
        let several = || {
            operand
                .filled_list()?
                .into_iter()
                .map(nested)
                .collect::<Parsed<_>>()
        };
        let (rule, variable) = match name {
            "And" => (Self::And(several()?), ""),
            "Or" => (Self::Or(several()?), ""),
            "Not" => (Self::Not(Box::new(nested(operand)?)), ""),
            _ => (Self::read_test(fields, operator)?, "Variable"),
        };
        fields.only(&[name, variable, also]).map(|()| rule)
    }

    fn read_test(fields: &Fields<'_>, operator: &Entry<'_>) -> Parsed<Self> {
        let (name, operand) = (&*operator.name, operator.value);
        let variable = || Path::read(fields.require("Variable")?);
        if let Some((_, compare, holds)) = comparisons().find(|(known, ..)| known == name) {
            let value = operand.value();
            let other = if name.ends_with("Path") {
                Expression::Path(Path::read(operand)?)
            } else if compare(&value, &value).is_some() {
                Expression::Literal(value)
            } else {
                return Err(operand.error(format!("{name} cannot compare with this value")));
            };
            return Ok(Self::Compares(variable()?, compare, holds, other));
        }
        let of_type = TYPES
            .iter()
            .find(|(kind, _)| name.strip_prefix("Is") == Some(kind));
        let test = match (name, of_type) {
            ("StringMatches", _) => return Ok(Self::Matches(variable()?, read_pattern(operand)?)),
            ("IsPresent", _) => Self::IsPresent(variable()?),
            ("IsNull", _) => Self::IsNull(variable()?),
            (_, Some((_, compare))) => Self::IsOfType(variable()?, *compare),
            _ => {
                let known: Vec<String> = comparisons().map(|(known, ..)| known).collect();
                let known = known.iter().map(String::as_str).chain(OTHER_OPERATORS);
                let error = operator.key.error(format!("{name:?} is not a comparison"));
                return Err(suggest(error, name, known));
            }
        };
        match operand.value() {
            Value::Bool(true) => Ok(test),
            Value::Bool(false) => Ok(Self::Not(Box::new(test))),
            _ => Err(operand.error("expected true or false")),
        }
    }

    pub fn holds(&self, data: &Value, context: &Context<'_>) -> Fallible<bool> {
        // A later rule may read a value that only an earlier one shows to be there.
        let any_is = |rules: &[Self], wanted: bool| {
            let mut outcomes = rules.iter().map(|rule| rule.holds(data, context));
            let first = outcomes.find(|outcome| *outcome != Ok(!wanted));
            first.transpose().map(|first| first.is_some())
        };
        Ok(match self {
            Self::And(rules) => !any_is(rules, false)?,
            Self::Or(rules) => any_is(rules, true)?,
            Self::Not(rule) => !rule.holds(data, context)?,
            Self::IsPresent(path) => path.is_present(data, context)?,
            Self::IsNull(path) => path.select(data, context)?.is_null(),
            Self::IsOfType(path, compare) => {
                let value = path.select(data, context)?;
                compare(&value, &value).is_some()
            }
            Self::Matches(path, pieces) => {
                let value = path.select(data, context)?;
                value.as_str().and_then(|text| fit(pieces, text)).is_some()
            }
            Self::Compares(path, compare, holds, other) => {
                let (value, other) = (path.select(data, context)?, other.evaluate(data, context)?);
                compare(&value, &other).is_some_and(holds)
            }
        })
    }
}

fn read_pattern(node: Node<'_>) -> Parsed<Vec<String>> {
    let (pattern, mut pieces, mut piece) = (node.text()?, Vec::new(), String::new());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            '*' => pieces.push(std::mem::take(&mut piece)),
            '\\' => {
                let escaped = characters.next().filter(|c| matches!(c, '*' | '\\'));
                piece.push(escaped.ok_or_else(|| node.error("a backslash escapes only * and \\"))?);
            }
            other => piece.push(other),
        }
    }
    pieces.push(piece);
    Ok(pieces)
}

fn fit(pieces: &[String], text: &str) -> Option<()> {
    let [first, middle @ .., last] = pieces else {
        return (pieces == [text]).then_some(());
    };
    let between = text.strip_prefix(first)?.strip_suffix(last)?;
    let rest = (middle.iter()).try_fold(between, |rest, piece| Some(rest.split_once(piece)?.1));
    rest.map(drop)
}
