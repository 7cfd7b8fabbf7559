//! Reads and checks the names, numbers and times in a manifest.

use std::ops::RangeInclusive;
use std::time::Duration;

use humantime::format_duration;
use serde_json::{Number, Value};
use trapeze_policy::file::{Item, Parsed};
use trapeze_policy::nearest;

/// Says whether OpenWhisk accepts `name` as the name of an action.
pub(crate) fn is_action_name(name: &str) -> bool {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    name.len() <= 256
        && name.starts_with(is_word)
        && !name.ends_with(' ')
        && name.chars().all(|c| is_word(c) || "@ .&-".contains(c))
}

pub(super) fn check_action_name(entry: &Item<'_>, name: &str) -> Parsed<()> {
    if is_action_name(name) {
        return Ok(());
    }
    let help = "use up to 256 ASCII letters, digits, spaces and _ @ . & -, \
                beginning with a letter, a digit or _";
    Err(entry
        .key_error(format!("OpenWhisk does not accept the name {name:?}"))
        .help(help))
}

/// Checks that a name is one that AWS accepts for streams and state machines alike.
pub(super) fn check_plain_name(name: &str, longest: usize) -> Result<(), String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_.-".contains(c);
    if name.len() <= longest && name.chars().all(is_plain) && name.contains(|c| c != '.') {
        return Ok(());
    }
    Err(format!(
        "{name:?} is not a name of 1 to {longest} ASCII letters, digits and _ . -"
    ))
}

pub(super) fn suggest<'a>(word: &str, actions: impl Iterator<Item = &'a String>) -> String {
    let actions: Vec<&str> = actions.map(String::as_str).collect();
    match nearest(word, &actions) {
        Some(near) => format!("did you mean {near:?}?"),
        None if actions.is_empty() => "declare it as [actions.NAME]".into(),
        None => format!("the actions are {}", actions.join(", ")),
    }
}

pub(super) fn count(item: &Item<'_>, range: RangeInclusive<u32>) -> Parsed<u32> {
    let count = u32::try_from(item.integer()?).ok();
    count.filter(|count| range.contains(count)).ok_or_else(|| {
        let (key, least, most) = (item.key, range.start(), range.end());
        item.error(format!("{key:?} takes a number from {least} to {most}"))
    })
}

pub(super) fn time(item: &Item<'_>, range: RangeInclusive<Duration>) -> Parsed<Duration> {
    let [least, most] = [*range.start(), *range.end()].map(format_duration);
    let help = format!("write a time from {least} to {most} in quotes, such as \"2s\"");
    let text = item.text().map_err(|error| error.help(&help))?;
    let time = humantime::parse_duration(text).ok();
    time.filter(|time| range.contains(time)).ok_or_else(|| {
        item.error(format!("{text:?} is not a usable time"))
            .help(help)
    })
}

pub(super) fn json(item: &Item<'_>) -> Parsed<Value> {
    if let Ok(elements) = item.list() {
        return elements.iter().map(json).collect();
    }
    if let Ok(entries) = item.entries() {
        let field = |entry: &Item<'_>| Ok((entry.key.to_owned(), json(entry)?));
        return entries.iter().map(field).collect();
    }
    let float = || Number::from_f64(item.float().ok()?).map(Value::Number);
    (item.text().map(Value::from))
        .or_else(|_| item.flag().map(Value::from))
        .or_else(|_| item.integer().map(Value::from))
        .ok()
        .or_else(float)
        .ok_or_else(|| {
            item.error("JSON has no such value")
                .help("put it in quotes")
        })
}
