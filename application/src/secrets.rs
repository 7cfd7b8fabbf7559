//! Keeps secrets out of actions, whose code every label can read and OpenWhisk stores in the clear.
//!
//! Code that holds one is refused, not trimmed: its digest must be that of the folder as it is.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use memchr::memmem;
use trapeze_monitor::State;
use trapeze_monitor::secret;

/// A secret is searched for only if it is at least this long. A shorter one could be in a file by chance.
const SHORTEST_VALUE: usize = 16;
const PRIVATE_NAMES: &[&str] = &[
    ".aws",
    ".env",
    ".envrc",
    ".git-credentials",
    ".netrc",
    ".ssh",
    ".wskprops",
];
const SAMPLE_ENDINGS: &[&str] = &[".example", ".sample", ".template"];

#[derive(Clone)]
pub(crate) struct Secrets {
    /// The search looks for these secrets, each given as a description and its value.
    values: Vec<(&'static str, String)>,
    places: Vec<PathBuf>,
}

impl Secrets {
    pub fn new(state: &State, namespace_key: Option<&str>) -> Self {
        let given = |name| secret::read(name).ok().flatten();
        let mut values = state.secrets();
        for key in [namespace_key.map(Into::into), given(secret::AUTH)] {
            let half = key.as_deref().and_then(|key: &str| key.rsplit(':').next());
            values.extend(half.map(|half| ("the namespace key", half.into())));
        }
        for name in [secret::STORE, secret::SMTP] {
            let has_password = |address: &String| {
                url::Url::parse(address).is_ok_and(|url| url.password().is_some())
            };
            values.extend(given(name).filter(has_password).map(|it| (name, it)));
        }
        values.extend(given(secret::WEBHOOK).map(|url| (secret::WEBHOOK, url)));
        values.extend(secret::aws_values());
        values.retain(|(_, value)| value.trim().len() >= SHORTEST_VALUE);
        Self {
            values,
            places: state.private_paths().into_iter().map(Into::into).collect(),
        }
    }

    pub fn check_source(&self, code: &Path) -> Result<()> {
        let code = code.canonicalize()?;
        for place in &self.places {
            let real = place.canonicalize().unwrap_or_else(|_| place.clone());
            ensure!(
                !real.starts_with(&code),
                "it holds {place:?}, which no action may read; keep the code in a folder of its own"
            );
        }
        Ok(())
    }

    /// Refuses a file whose name marks it as a place for secrets. `name` is relative to the code's root.
    pub fn check_name(name: &Path) -> Result<()> {
        let last = name.file_name().unwrap_or_default().to_string_lossy();
        let is_sample = SAMPLE_ENDINGS.iter().any(|end| last.ends_with(end));
        let is_private = PRIVATE_NAMES.contains(&&*last) || last.starts_with(".env.") && !is_sample;
        // Some published packages have such files.
        let is_published = name.iter().any(|part| part == "node_modules");
        ensure!(
            !is_private || is_published,
            "{name:?} is a place for secrets, and the action would show it to every label; move it out"
        );
        Ok(())
    }

    pub fn check_content(&self, holder: impl fmt::Display, content: &[u8]) -> Result<()> {
        for (what, value) in &self.values {
            if memmem::find(content, value.trim().as_bytes()).is_some() {
                bail!("{holder} holds {what}, which no action may know");
            }
        }
        Ok(())
    }
}
