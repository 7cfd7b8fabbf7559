//! The `[secrets]` table, which gives secrets to code.

use std::collections::BTreeMap;

use super::Parsed;
use super::item::Item;
use crate::{HttpRule, SECRET_NAME_RULE, is_secret_name};

/// Returns the actions that may read each secret.
pub(super) fn read_secrets(
    table: Option<&Item<'_>>,
    origins: &[HttpRule],
) -> Parsed<BTreeMap<String, Vec<String>>> {
    let read = |entry: &Item<'_>| {
        let name = entry.key;
        if !is_secret_name(name) {
            return Err(entry.key_error(SECRET_NAME_RULE));
        }
        if let Some(origin) = origins.iter().find(|it| it.secrets().any(|it| it == name)) {
            return Err(entry
                .key_error(format!(
                    "the secret {name:?} is in the headers of {origin}, so code may not read it"
                ))
                .help("remove this table, or give code a secret of another name"));
        }
        let section = entry.section(&["actions"])?;
        let actions = section.require("actions").map_err(|error| {
            error.help("name the actions that may read it, such as actions = [\"webhook\"]")
        })?;
        Ok((name.to_owned(), read_action_names(actions)?))
    };
    let entries = table.map_or(Ok(Vec::new()), Item::entries)?;
    entries.iter().map(read).collect()
}

pub(super) fn read_action_names(list: &Item<'_>) -> Parsed<Vec<String>> {
    let name = |item: &Item<'_>| match item.text()? {
        "" => Err(item.error("an action's name cannot be empty")),
        name => Ok(name.to_owned()),
    };
    list.one_or_many().iter().map(name).collect()
}
