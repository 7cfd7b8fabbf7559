//! A path that may match many values. The library cannot be stopped, so its work is bounded beforehand.

use serde_json::Value;
use serde_json_path::JsonPath;

use super::data::{DATA_LIMIT, Fallible, StateError, Tally, depth};
use super::step::names_one_place;

const MAX_VISITS: u64 = 1 << 22;

#[derive(Debug, Clone)]
pub struct Query {
    path: JsonPath,
    /// Unions can select one value this many times.
    repeats: u64,
    /// This counts the `..` after the first. Each visits a value once for each level above it.
    further_descents: u32,
    /// This counts the `$` paths for many values inside filters. Each can visit all the data once for each
    /// value.
    restarts: u32,
}

impl Query {
    pub fn parse(text: &str) -> Result<Self, String> {
        let path = JsonPath::parse(text);
        let mut query = Self {
            path: path.map_err(|error| format!("this is not a JSONPath: {}", error.message()))?,
            repeats: 1,
            further_descents: 0,
            restarts: 0,
        };
        // For each open bracket or parenthesis, its selectors or arguments so far.
        let (mut open, mut descents) = (Vec::new(), 0_u32);
        for (at, character) in outside_quotes(text) {
            match (character, open.last_mut()) {
                ('[' | '(', _) => open.push(1),
                (',', Some(count)) => *count += 1,
                (']' | ')', _) => {
                    query.repeats = query.repeats.saturating_mul(open.pop().unwrap_or(1))
                }
                ('.', _) if text[at..].starts_with("..") => descents += 1,
                ('$', Some(_)) if !names_one_place(&text[at + 1..]) => query.restarts += 1,
                _ => {}
            }
        }
        query.further_descents = descents.saturating_sub(1);
        Ok(query)
    }

    pub fn all_matches(&self, data: &Value) -> Fallible<Value> {
        let is_linear = (self.repeats, self.further_descents, self.restarts) == (1, 0, 0);
        if !is_linear && self.most_visits(data) > MAX_VISITS {
            let cause = "the path could take too long on this much data; simplify its unions, .. or filters";
            return Err(StateError::new(DATA_LIMIT, cause));
        }
        let mut tally = Tally::default();
        let matches = self.path.query(data).into_iter();
        matches
            .map(|found| tally.add(found).map(|()| found.clone()))
            .collect()
    }

    fn most_visits(&self, data: &Value) -> u64 {
        let values = count_values(data).saturating_pow(1 + self.restarts);
        let levels = (depth(data) as u64).saturating_pow(self.further_descents);
        values.saturating_mul(levels).saturating_mul(self.repeats)
    }
}

fn count_values(value: &Value) -> u64 {
    1 + match value {
        Value::Array(items) => items.iter().map(count_values).sum(),
        Value::Object(fields) => fields.values().map(count_values).sum(),
        _ => 0,
    }
}

fn outside_quotes(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quote, mut is_escaped) = (None, false);
    text.char_indices().filter(move |&(_, character)| {
        match (character, quote) {
            _ if is_escaped => is_escaped = false,
            ('\\', Some(_)) => is_escaped = true,
            (_, Some(open)) => quote = (character != open).then_some(open),
            ('\'' | '"', None) => quote = Some(character),
            (_, None) => return true,
        }
        false
    })
}
