//! Reads an action's `env`.

use std::collections::BTreeMap;

use trapeze_policy::Policy;
use trapeze_policy::file::{Item, Parsed};

/// The names and values of one action may take this many bytes. Linux starts no program with a variable of
/// twice the size.
const MAX_BYTES: usize = 64 * 1024;
/// The runtime sets these for every action. Here and below, `*` stands for any text.
const RESERVED: &[&str] = &["__*", "HOME", "PWD", "TMPDIR", "TRAPEZE_*"];
/// These tell a loader, a shell or an interpreter to run code that a digest does not cover.
const CHANGE_THE_CODE: &[&str] = &[
    "BASH*",
    "CDPATH",
    "CLASSPATH",
    "DOTNET_*",
    "ENV",
    "GCONV_PATH",
    "GEM_*",
    "GLIBC_TUNABLES",
    "IFS",
    "*JAVA_OPTIONS",
    "JAVA_TOOL_OPTIONS",
    "LD_*",
    "LOCPATH",
    "LUA_*",
    "NODE_*",
    "OPENSSL_*",
    "PATH",
    "PERL*",
    "PHP*",
    "PS4",
    "PYTHON*",
    "RUBY*",
    "SHELLOPTS",
];
/// These tell a client where its requests go, or whom to trust there.
const CHANGE_THE_CONNECTIONS: &[&str] = &[
    "AWS_CONFIG_FILE",
    "AWS_ENDPOINT_URL*",
    "*_CA_BUNDLE",
    "GIT_*",
    "HOSTALIASES",
    "LOCALDOMAIN",
    "*_PROXY",
    "*_proxy",
    "RES_OPTIONS",
    "SMTP_HOST",
    "SMTP_PORT",
    "SMTP_URL",
    "SSL_CERT_*",
];
/// Only libraries read this, and Node itself does not.
const HARMLESS: &str = "NODE_ENV";

pub(super) fn read(table: &Item<'_>) -> Parsed<BTreeMap<String, String>> {
    let read = |entry: &Item<'_>| Ok((read_name(entry)?, read_value(entry)?));
    let all: BTreeMap<_, _> = table.entries()?.iter().map(read).collect::<Parsed<_>>()?;
    let bytes: usize = all.iter().map(|(name, it)| name.len() + it.len()).sum();
    if bytes > MAX_BYTES {
        return Err(table
            .key_error(format!("env takes {bytes} bytes, and may take {MAX_BYTES}"))
            .help("move large values into a file beside the code"));
    }
    Ok(all)
}

/// Refuses a variable that would make a declassifier or granter other than what the policy pins (G11).
pub(super) fn check_if_pinned(policy: &Policy, action: &str, table: &Item<'_>) -> Parsed<()> {
    if policy.pinned_digest(action).is_none() {
        return Ok(());
    }
    for entry in table.entries()?.iter().filter(|it| it.key != HARMLESS) {
        let effect = match entry.key {
            name if is_among(CHANGE_THE_CODE, name) => "what code it runs",
            name if is_among(CHANGE_THE_CONNECTIONS, name) => "how it connects",
            _ => continue,
        };
        let (name, (role, _)) = (entry.key, policy.when_not_pinned(action));
        return Err(entry
            .key_error(format!(
                "{action:?} is a {role}, and {name} could change {effect}"
            ))
            .help("use another name, or set it in the code, which the policy's digest covers"));
    }
    Ok(())
}

fn read_name(entry: &Item<'_>) -> Parsed<String> {
    let name = entry.key;
    let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_word || !name.starts_with(|c: char| !c.is_ascii_digit()) {
        return Err(entry
            .key_error(format!("{name:?} is not a variable's name"))
            .help("use ASCII letters, digits and _, and do not begin with a digit"));
    }
    if is_among(RESERVED, name) {
        return Err(entry
            .key_error(format!("the variable {name} is the runtime's own"))
            .help(format!("use a name other than {}", RESERVED.join(", "))));
    }
    Ok(name.into())
}

fn read_value(entry: &Item<'_>) -> Parsed<String> {
    let text = (entry.text().map(String::from))
        .or_else(|_| entry.flag().map(|it| it.to_string()))
        .or_else(|_| entry.integer().map(|it| it.to_string()))
        .or_else(|_| entry.float().map(|it| it.to_string()));
    match text {
        Ok(text) if text.contains('\0') => Err(entry
            .error("a variable cannot hold the character U+0000")
            .help("encode the value, such as in base64")),
        Ok(text) => Ok(text),
        Err(_) => Err(entry
            .error(format!("{} takes text, a number or a flag", entry.key))
            .help("put the value in quotes")),
    }
}

fn is_among(patterns: &[&str], name: &str) -> bool {
    patterns.iter().any(|it| match it.split_once('*') {
        Some((start, end)) => name.starts_with(start) && name.ends_with(end),
        None => name == *it,
    })
}
