//! What a field that ends in `.$` holds: a path, or a call of an intrinsic function.

use std::borrow::Cow;

use serde_json::Value;
use trapeze_policy::file::Parsed;
use trapeze_policy::nearest;

use super::data::{Fallible, StateError, Tally, within_limits};
use super::intrinsics::{self, FORMAT, INTRINSICS, Intrinsic};
use super::path::{Context, Path};
use super::source::Node;

/// Calls may nest this deep, as on AWS.
const MAX_NESTED_CALLS: usize = 10;

#[derive(Debug, Clone)]
pub enum Expression {
    Literal(Value),
    /// The expression is a string in quotes, split at each `{}` that is not escaped.
    Quoted(Vec<String>),
    Path(Path),
    Call(&'static Intrinsic, Vec<Expression>),
}

impl Expression {
    pub(crate) fn read(node: Node<'_>) -> Parsed<Self> {
        let text = node.text()?;
        let mut rest = text.trim();
        let parsed = if rest.starts_with('$') {
            Path::parse(std::mem::take(&mut rest)).map(Self::Path)
        } else if rest.starts_with("States.") {
            call(&mut rest, 1)
        } else {
            Err("expected a path such as $.name, or a call such as States.Format(…)".into())
        };
        match parsed {
            Ok(_) if !rest.is_empty() => Err(node.error(format!("{rest:?} follows the call"))),
            parsed => parsed.map_err(|why| node.error(why)),
        }
    }

    pub fn evaluate<'a>(
        &'a self,
        data: &'a Value,
        context: &'a Context<'_>,
    ) -> Fallible<Cow<'a, Value>> {
        let (intrinsic, arguments) = match self {
            Self::Literal(value) => return Ok(Cow::Borrowed(value)),
            Self::Quoted(pieces) => return Ok(Cow::Owned(pieces.join("{}").into())),
            Self::Path(path) => return path.select(data, context),
            Self::Call(intrinsic, arguments) => (intrinsic, arguments),
        };
        let values = arguments.iter().map(|one| one.evaluate(data, context));
        let values = values.collect::<Fallible<Vec<_>>>()?;
        let values: Vec<&Value> = values.iter().map(AsRef::as_ref).collect();
        if intrinsic.takes_any_number() {
            let mut tally = Tally::default();
            values.iter().try_for_each(|value| tally.add(value))?;
        }
        let result = match (intrinsic.name, arguments.first()) {
            (FORMAT, Some(Self::Quoted(pieces))) => intrinsics::interleave(pieces, &values[1..]),
            _ => (intrinsic.apply)(&values),
        };
        let result = result.map_err(|why| {
            let cause = format_args!("{}: {why}", intrinsic.name);
            StateError::new("States.IntrinsicFailure", cause)
        });
        within_limits(result?).map(Cow::Owned)
    }
}

fn call(rest: &mut &str, depth: usize) -> Result<Expression, String> {
    if depth > MAX_NESTED_CALLS {
        return Err(format!("calls nest at most {MAX_NESTED_CALLS} deep"));
    }
    let (name, after) = rest.split_once('(').ok_or("a call needs parentheses")?;
    let Some(intrinsic) = INTRINSICS.iter().find(|known| known.name == name) else {
        let near = nearest(name, INTRINSICS.iter().map(|known| known.name));
        let hint = near.map_or_else(String::new, |near| format!("; did you mean {near}?"));
        return Err(format!("there is no function {name:?}{hint}"));
    };
    *rest = after.trim_start();
    let mut arguments = Vec::new();
    while !rest.starts_with(')') {
        if !arguments.is_empty() {
            let after = rest.strip_prefix(',');
            *rest = after
                .ok_or("expected , or ) after an argument")?
                .trim_start();
        }
        arguments.push(argument(rest, depth)?);
        *rest = rest.trim_start();
    }
    *rest = &rest[1..];
    let wanted = match (name, arguments.first()) {
        (FORMAT, Some(Expression::Quoted(pieces))) => pieces.len(),
        _ if intrinsic.takes_any_number() => arguments.len().max(intrinsic.arguments),
        _ => intrinsic.arguments,
    };
    if arguments.len() != wanted {
        let given = arguments.len();
        return Err(format!("{name} takes {wanted} arguments here, not {given}"));
    }
    Ok(Expression::Call(intrinsic, arguments))
}

fn argument(rest: &mut &str, depth: usize) -> Result<Expression, String> {
    if rest.starts_with("States.") {
        return call(rest, depth + 1);
    }
    if let Some(inside) = rest.strip_prefix('\'') {
        *rest = inside;
        return quoted(rest);
    }
    let word;
    (word, *rest) = rest.split_at(end_of_argument(rest));
    if word.starts_with('$') {
        return Path::parse(word.trim_end()).map(Expression::Path);
    }
    let literal = serde_json::from_str(word).map(Expression::Literal);
    literal.map_err(|_| format!("{word:?} is no argument; a string goes in single quotes"))
}

fn quoted(rest: &mut &str) -> Result<Expression, String> {
    let (mut pieces, mut piece, mut characters) = (Vec::new(), String::new(), rest.chars());
    loop {
        match characters.next().ok_or("a string has no closing quote")? {
            '\'' => break,
            '\\' => {
                let escaped = characters.next().filter(|c| "'{}\\".contains(*c));
                piece.push(escaped.ok_or("a backslash escapes only ' { } and \\")?);
            }
            '{' if characters.as_str().starts_with('}') => {
                characters.next();
                pieces.push(std::mem::take(&mut piece));
            }
            other => piece.push(other),
        }
    }
    *rest = characters.as_str();
    pieces.push(piece);
    Ok(Expression::Quoted(pieces))
}

/// Finds where an argument ends. A path may have commas and parentheses of its own, in brackets.
fn end_of_argument(text: &str) -> usize {
    let (mut depth, mut quote, mut characters) = (0, None, text.char_indices());
    while let Some((at, character)) = characters.next() {
        match (character, quote) {
            ('\\', _) => drop(characters.next()),
            (_, Some(open)) => quote = (character != open).then_some(open),
            ('\'' | '"', None) => quote = Some(character),
            ('[', None) => depth += 1,
            (']', None) => depth -= 1,
            (',' | ')', None) if depth == 0 => return at,
            _ => {}
        }
    }
    text.len()
}
