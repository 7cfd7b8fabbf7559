//! One step of a path that names a single place: a field, or an index.

use serde_json::Value;

#[derive(Debug, Clone)]
pub(crate) enum Step {
    Field(String),
    /// The step indexes an array, counting from the end if the index is negative.
    Index(isize),
}

/// Says whether a path names a single place. `steps` follows a `$`, and may go on with the rest of a filter.
pub(crate) fn names_one_place(mut steps: &str) -> bool {
    while let Some((_, rest)) = Step::first_of(steps.trim_start()) {
        steps = rest;
    }
    !steps.trim_start().starts_with(['.', '['])
}

impl Step {
    pub fn first_of(text: &str) -> Option<(Self, &str)> {
        if let Some(inside) = text.strip_prefix(".[").or(text.strip_prefix('[')) {
            let Some(quote) = inside.chars().next().filter(|c| matches!(c, '\'' | '"')) else {
                let (index, rest) = inside.split_once(']')?;
                return Some((Self::Index(index.trim().parse().ok()?), rest));
            };
            let (name, rest) = Self::name_until(&inside[1..], |c| c == quote);
            return Some((
                Self::Field(name),
                rest.strip_prefix(quote)?.strip_prefix(']')?,
            ));
        }
        let ends_name = |c: char| c.is_whitespace() || ".[]()*?,'\"".contains(c);
        let (name, rest) = Self::name_until(text.strip_prefix('.')?, ends_name);
        (!name.is_empty()).then_some((Self::Field(name), rest))
    }

    /// Reads a name, and returns it with the rest of the text. A backslash makes the next character a part of
    /// the name.
    fn name_until(text: &str, ends: impl Fn(char) -> bool) -> (String, &str) {
        let (mut name, mut characters) = (String::new(), text.char_indices());
        while let Some((at, character)) = characters.next() {
            match character {
                '\\' => name.extend(characters.next().map(|(_, escaped)| escaped)),
                _ if ends(character) => return (name, &text[at..]),
                _ => name.push(character),
            }
        }
        (name, "")
    }

    pub fn standard(&self) -> String {
        match self {
            Self::Field(name) => format!("[{}]", Value::from(&**name)),
            Self::Index(index) => format!("[{index}]"),
        }
    }
}
