//! The operator's secrets. Each comes from a variable, or from the file that `NAME_FILE` names.
//!
//! A platform may log a container's variables, but not its files. No error quotes a value (G6).

use std::path::{Path, PathBuf};
use std::{env, fs};

use trapeze_common::BoxError;

pub const KEY: &str = "TRAPEZE_KEY";
/// This variable holds the earlier keys, and is the only secret that may have several lines.
pub const OLD_KEYS: &str = "TRAPEZE_OLD_KEYS";
pub const STORE: &str = "TRAPEZE_STORE";
pub const AUTH: &str = "TRAPEZE_AUTH";
pub const SMTP: &str = "TRAPEZE_SMTP";
pub const WEBHOOK: &str = "TRAPEZE_WEBHOOK";
pub const ALL: [&str; 6] = [KEY, OLD_KEYS, STORE, AUTH, SMTP, WEBHOOK];

const MAX_FILE_BYTES: u64 = 64 << 10;
const AWS_SECRET: &str = "AWS_SECRET_ACCESS_KEY";
/// These variables name the AWS command line's files. Each comes with its file's usual place in the home
/// directory.
const AWS_PROFILES: [(&str, &str); 2] = [
    ("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"),
    ("AWS_CONFIG_FILE", ".aws/config"),
];
const AWS_TOKENS: [&str; 2] = [
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
];

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("both {0} and {0}_FILE are set; keep one of them")]
    Both(&'static str),
    #[error("{0} is not UTF-8")]
    NotText(&'static str),
    #[error("{0}_FILE: cannot use {1}: {2}")]
    File(&'static str, String, BoxError),
}

/// Reads a secret from its variable or its file, or returns `None` if neither is set. An empty variable
/// counts as unset.
pub fn read(name: &'static str) -> Result<Option<String>, SecretError> {
    let value = env::var_os(name).filter(|value| !value.is_empty());
    match (value, file_of(name)) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => Err(SecretError::Both(name)),
        (Some(value), None) => (value.into_string().map(Some)).or(Err(SecretError::NotText(name))),
        (None, Some(file)) => match text_of(&file) {
            Ok(text) if name != OLD_KEYS && text.contains('\n') => {
                Err("it has several lines".into())
            }
            read => read.map(Some),
        }
        .map_err(|why| SecretError::File(name, describe(&file), why)),
    }
}

/// Returns the secret that a flag has `given`, or else reads it.
pub fn given_or_read(
    given: Option<String>,
    name: &'static str,
) -> Result<Option<String>, SecretError> {
    Ok(given.filter(|value| !value.is_empty()).or(read(name)?))
}

/// Returns the name of the variable that the operator has used for a secret.
pub fn source(name: &str) -> String {
    file_of(name).map_or_else(|| name.into(), |_| format!("{name}_FILE"))
}

/// Returns every file that holds a secret of this process, with the variable that names it.
pub fn files() -> Vec<(String, PathBuf)> {
    let ours = (ALL.iter()).filter_map(|name| Some((source(name), file_of(name)?)));
    let tokens = (AWS_TOKENS.iter()).filter_map(|&name| Some((name.into(), path_in(name)?)));
    let profiles = aws_profiles().filter(|(_, file)| !aws_secrets_in(file).is_empty());
    let profiles = profiles.map(|(name, file)| (name.into(), file));
    ours.chain(tokens).chain(profiles).collect()
}

/// Returns the secret keys and tokens that this process could show to AWS, each with where it is from.
pub fn aws_values() -> Vec<(&'static str, String)> {
    let mut values = Vec::from_iter(env::var(AWS_SECRET).map(|value| (AWS_SECRET, value)));
    for (_, file) in aws_profiles() {
        values.extend(aws_secrets_in(&file).into_iter().map(|it| (AWS_SECRET, it)));
    }
    for name in AWS_TOKENS {
        let token = path_in(name).and_then(|file| text_of(&file).ok());
        values.extend(token.map(|token| (name, token)));
    }
    values
}

/// Returns the files of the AWS command line, each with the variable that can name it.
pub(crate) fn aws_profiles() -> impl Iterator<Item = (&'static str, PathBuf)> {
    AWS_PROFILES.into_iter().filter_map(|(name, usual)| {
        let file = path_in(name).or_else(|| Some(env::home_dir()?.join(usual)))?;
        Some((name, file))
    })
}

/// Returns the secret keys of every profile in the file.
fn aws_secrets_in(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap_or_default();
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let secrets = pairs.filter(|(name, _)| name.trim().eq_ignore_ascii_case(AWS_SECRET));
    secrets.map(|(_, value)| value.trim().into()).collect()
}

fn file_of(name: &str) -> Option<PathBuf> {
    path_in(&format!("{name}_FILE"))
}

fn path_in(variable: &str) -> Option<PathBuf> {
    let path = env::var_os(variable).filter(|path| !path.is_empty());
    path.map(Into::into)
}

/// Names a file for an error. A path that names no place on this machine is left out, as it may be the secret
/// itself in the wrong variable.
fn describe(file: &Path) -> String {
    let is_folder = |folder: &Path| folder.parent().is_some() && folder.is_dir();
    match file.ancestors().any(is_folder) || file.exists() {
        true => format!("{file:?}"),
        false => "the file that it names".into(),
    }
}

/// Reads a secret's file, with LF line ends, and no white space around it.
fn text_of(file: &Path) -> Result<String, BoxError> {
    let found = file.metadata()?;
    // A pipe could be read only once, and by one process.
    if !found.is_file() {
        return Err("it is not a regular file".into());
    }
    if found.len() > MAX_FILE_BYTES {
        return Err("it is too large to be a secret".into());
    }
    let bytes = fs::read(file)?;
    // A byte-order mark makes this UTF-16, which PowerShell's `>` writes.
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    if is_malformed || text.contains('\0') {
        return Err("it is not text".into());
    }
    match text.trim_start_matches('\u{feff}').trim() {
        "" => Err("it is empty".into()),
        text => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
    }
}
