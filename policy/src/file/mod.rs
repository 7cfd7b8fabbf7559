//! Reads and checks the policy file. An application's manifest is read with the same parts.

mod actions;
mod assertions;
mod auth;
mod buckets;
mod declassifiers;
mod email;
mod error;
mod granters;
mod headers;
mod http;
mod item;
mod labels;
mod quotas;
mod references;
mod rekognition;
mod retention;
mod routes;
mod secrets;
mod tcp;
mod writers;

use toml::de::DeTable;

use crate::label::TOP;
use crate::{Edition, Label, Logins, Policy};
pub use auth::read_url;
pub use buckets::read_region;
pub use error::PolicyError;
pub use item::{Item, Section};

pub type Parsed<T> = Result<T, PolicyError>;

pub const TABLES: &[&str] = &[
    "labels",
    "auth",
    "logs",
    "actions",
    "buckets",
    "email",
    "http",
    "tcp",
    "declassifiers",
    "rekognition",
    "sandbox",
    "history",
    "audit",
    "quotas",
    "name",
    "edition",
    "granters",
    "store",
    "streams",
    "workflows",
    "assert",
    "secrets",
];

pub(crate) fn parse(file_name: &str, text: &str) -> Parsed<Policy> {
    read_toml(file_name, text, TABLES, read)
}

/// Reads a TOML file whose top has the `known` keys. An error shows its place in the file.
pub fn read_toml<T>(
    file_name: &str,
    text: &str,
    known: &[&str],
    read: impl FnOnce(&Section<'_>) -> Parsed<T>,
) -> Parsed<T> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let document = DeTable::parse(text).map_err(|error| syntax_error(text, &error));
    let outcome = document.and_then(|document| read(&Section::root(document.get_ref(), known)?));
    outcome.map_err(|error| error.in_file(file_name, text))
}

fn read(root: &Section<'_>) -> Parsed<Policy> {
    let table = root
        .require("labels")
        .map_err(|error| error.help("a policy needs a [labels] table"))?;
    let order = labels::read_order(read_edition(root)?, table)?;
    references::only_in_edition_2(
        &order,
        root,
        &["granters", "store", "streams", "workflows", "secrets"],
    )?;
    if let Some(table) = root.get("assert") {
        assertions::check_assertions(&order, table)?;
    }
    let (logins, issuers) = match root.get("auth") {
        Some(table) => auth::read_auth(&order, table)?,
        None => (Logins::Required, Vec::new()),
    };
    let logs = match root.get("logs") {
        Some(table) => {
            references::read_label(&order, table.section(&["label"])?.require("label")?)?
        }
        None => Label::named(TOP),
    };
    let email = root
        .get("email")
        .map(|table| email::read_email(&order, table));
    let http = root
        .get("http")
        .map(|table| http::read_rules(&order, table));
    let actions = root
        .get("actions")
        .map(|table| actions::read_actions(&order, table));
    let rekognition = root
        .get("rekognition")
        .map(|table| rekognition::read_rekognition(&order, table));
    let sandbox = root
        .get("sandbox")
        .map(|table| table.section(&["watch_includes"]))
        .transpose()?;
    let watches_includes = sandbox
        .as_ref()
        .and_then(|section| section.get("watch_includes"));
    let buckets = root
        .get("buckets")
        .map(|table| buckets::read_buckets(&order, table));
    let declassifiers = root
        .get("declassifiers")
        .map(|table| declassifiers::read_declassifiers(&order, table));
    let declassifiers = declassifiers.transpose()?.unwrap_or_default();
    let granters = root
        .get("granters")
        .map(|table| granters::read_granters(&order, table, &declassifiers));
    let http = http.transpose()?.unwrap_or_default();
    let policy = Policy {
        name: root
            .get("name")
            .map(Item::text)
            .transpose()?
            .map(Into::into),
        granters: granters.transpose()?.unwrap_or_default(),
        declassifiers,
        buckets: buckets.transpose()?.unwrap_or_default(),
        secrets: secrets::read_secrets(root.get("secrets"), &http)?,
        http,
        writers: writers::read_writers(&order, root)?,
        tcp: Vec::new(),
        quotas: quotas::read_quotas(&order, root)?,
        order,
        logins,
        issuers,
        logs,
        email: email.transpose()?.unwrap_or_default(),
        actions: actions.transpose()?.unwrap_or_default(),
        rekognition: rekognition.transpose()?,
        retention: retention::read_retention(root)?,
        watches_includes: watches_includes.map_or(Ok(true), Item::flag)?,
    };
    tcp::add_rules(policy, root.get("tcp"))
}

fn read_edition(root: &Section<'_>) -> Parsed<Edition> {
    let Some(item) = root.get("edition") else {
        return Ok(Edition::First);
    };
    match item.integer() {
        Ok(1) => Ok(Edition::First),
        Ok(2) => Ok(Edition::Second),
        _ => Err(item
            .error("this Trapeze knows the editions 1 and 2")
            .help("write edition = 2, without quotes")),
    }
}

fn syntax_error(text: &str, error: &toml::de::Error) -> PolicyError {
    let span = error.span().unwrap_or(0..0);
    let line_start = text
        .get(..span.start)
        .and_then(|before| before.rfind('\n'))
        .map_or(0, |at| at + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let key = line.split('=').next().unwrap_or_default().trim();
    let fault = PolicyError::new(span, format!("not valid TOML: {}", error.message()));
    if let Some(unseen) = line.chars().find(is_invisible) {
        let code = u32::from(unseen);
        fault.help(format!(
            "this line holds the invisible character U+{code:04X}; type it again"
        ))
    } else if line.contains(['“', '”', '‘', '’']) {
        fault.help("use straight quotes")
    } else if line.starts_with("```") {
        fault.help("remove the Markdown fence around the text")
    } else if line.starts_with("[http.http") {
        fault.help("an origin needs quotes: [http.\"https://api.example.com\"]")
    } else if line.starts_with("[tcp.") && !line.contains(['"', '\'']) {
        fault.help("a server needs quotes: [tcp.\"db.internal:5432\"]")
    } else if key.contains(":{") && key.ends_with('}') && !key.starts_with(['"', '\'']) {
        fault.help(format!("a family's name needs quotes: {key:?}"))
    } else {
        fault
    }
}

/// Says whether a character is one of the invisible ones that copying from a web page or a word processor
/// leaves behind.
fn is_invisible(character: &char) -> bool {
    let has_no_width = matches!(character, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}');
    has_no_width || character.is_whitespace() && !character.is_ascii()
}
