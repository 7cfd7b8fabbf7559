//! Reads the manifest's `[actions]` table.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, Value};
use trapeze_monitor::application::CHARTER_PARAMETER;
use trapeze_monitor::calls::message;
use trapeze_policy::file::{Item, Parsed, Section};
use trapeze_proxy::Size;

use super::{Files, values, variables};

const KEYS: &[&str] = &[
    "code",
    "main",
    "web",
    "timeout",
    "memory",
    "parameters",
    "env",
    "schedule",
];
pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
pub(crate) const DEFAULT_MEMORY: Size = Size::megabytes(256);
/// An action's timeout must lie in this range. Here and in `MEMORIES` the upper end is above OpenWhisk's
/// default, which an operator can raise.
pub(crate) const TIMEOUTS: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(3600);
pub(crate) const MEMORIES: RangeInclusive<Size> = Size::megabytes(128)..=Size::megabytes(65536);

#[derive(Debug, Clone)]
pub struct Action {
    /// This file, folder or archive holds the action's code.
    pub code: PathBuf,
    pub main: String,
    pub web: Web,
    pub timeout: Duration,
    /// This limits the memory of the whole container.
    pub memory: Size,
    pub parameters: Map<String, Value>,
    pub env: BTreeMap<String, String>,
}

/// `Web` says whether an action is a web action, which can be called without the namespace key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Web {
    No,
    Yes,
    /// The action is a web action whose query and body are not parsed into parameters.
    Raw,
}

pub(super) fn read(
    entries: &[Item<'_>],
    files: &mut Files<'_>,
) -> Parsed<BTreeMap<String, Action>> {
    let read = |entry: &Item<'_>| Ok((entry.key.to_owned(), read_action(entry, files)?));
    entries.iter().map(read).collect()
}

fn read_action(entry: &Item<'_>, files: &mut Files<'_>) -> Parsed<Action> {
    values::check_action_name(entry, entry.key)?;
    let section = entry.section(KEYS)?;
    let main = section.get("main").map(Item::text).transpose()?;
    let timeout = section.get("timeout");
    let timeout = timeout.map(|item| values::time(item, TIMEOUTS));
    let memory = section.get("memory").map(read_memory);
    let parameters = section.get("parameters").map(read_parameters);
    let env = section.get("env").map(variables::read);
    Ok(Action {
        code: files.file_or_folder(section.require("code")?)?,
        main: main.filter(|m| !m.is_empty()).unwrap_or("main").into(),
        web: read_web(entry, &section)?,
        timeout: timeout.transpose()?.unwrap_or(DEFAULT_TIMEOUT),
        memory: memory.transpose()?.unwrap_or(DEFAULT_MEMORY),
        parameters: parameters.transpose()?.unwrap_or_default(),
        env: env.transpose()?.unwrap_or_default(),
    })
}

pub(super) fn read_web(entry: &Item<'_>, section: &Section<'_>) -> Parsed<Web> {
    let Some(item) = section.get("web") else {
        return Ok(Web::No);
    };
    match (item.flag(), item.text()) {
        (Ok(false), _) => Ok(Web::No),
        (Ok(true), _) => Ok(Web::Yes),
        (_, Ok("raw")) => Ok(Web::Raw),
        _ => Err(item.error(format!(
            "\"web\" of {:?} takes true, false or \"raw\"",
            entry.key
        ))),
    }
}

fn read_memory(item: &Item<'_>) -> Parsed<Size> {
    const HELP: &str = "write whole megabytes from 128MB to 64GB in quotes, such as \"512MB\"";
    let text = item.text().map_err(|error| error.help(HELP))?;
    let is_usable = |size: &Size| MEMORIES.contains(size) && size.0.is_multiple_of(1 << 20);
    text.parse().ok().filter(is_usable).ok_or_else(|| {
        item.error(format!("{text:?} is not a usable size"))
            .help(HELP)
    })
}

fn read_parameters(table: &Item<'_>) -> Parsed<Map<String, Value>> {
    let read = |entry: &Item<'_>| {
        let key = entry.key;
        if key.starts_with("__ow_") || key == message::FIELD || key == CHARTER_PARAMETER {
            return Err(entry.key_error(format!("the parameter {key:?} is the runtime's own")));
        }
        if key.is_empty() || key.trim() != key {
            return Err(entry.key_error("a parameter needs a name with no space around it"));
        }
        Ok((key.to_owned(), values::json(entry)?))
    };
    table.entries()?.iter().map(read).collect()
}
