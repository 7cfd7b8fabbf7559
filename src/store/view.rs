//! `trapeze store keys` and `get`: show the store as one label sees it.

use std::io::{IsTerminal, Write, stdout};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use serde_json::json;
use trapeze_monitor::objects::{self, ObjectReader};
use trapeze_monitor::store::{Kind, Range, Store, Value};
use trapeze_policy::{Bucket, Label, Logins, Policy};

use super::names::{name_of, store_key};
use crate::policy::Subject;

#[derive(Args)]
struct View {
    /// The label to read at [default: top]
    #[arg(long = "as", value_name = "LABEL")]
    label: Option<String>,

    /// The keys are those of objects in this faceted bucket
    #[arg(long, value_name = "NAME")]
    bucket: Option<String>,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// The policy file or an application's folder [default: the current folder's, if it has one]
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

#[derive(Args)]
pub struct Keys {
    /// List only the keys that begin with this
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    prefix: String,

    #[command(flatten)]
    view: View,
}

#[derive(Args)]
pub struct Get {
    key: String,

    #[command(flatten)]
    view: View,
}

impl View {
    fn reader(&self) -> Result<(Arc<Policy>, Label)> {
        let policy = Subject::named(self.policy.clone()).load_if_any()?;
        if policy.logins() == Logins::None {
            eprintln!("trapeze: with no policy the only label is public; name one with --policy");
        }
        if let Some(name) = &self.bucket {
            let is_external = |it| !matches!(it, &Bucket::Faceted(_));
            ensure!(
                !policy.buckets().get(name).is_some_and(is_external),
                "--bucket: {name:?} is an external bucket, whose objects are not in the store"
            );
        }
        let label = self.label.as_deref().map(|it| policy.label(it));
        let label = label.transpose().context("--as")?;
        let label = label.unwrap_or_else(|| policy.top());
        Ok((policy, label))
    }

    fn store_key(&self, key: &str) -> Vec<u8> {
        store_key(self.bucket.as_deref(), key)
    }
}

pub async fn keys(store: &Store, Keys { prefix, view }: &Keys) -> Result<()> {
    let (policy, label) = view.reader()?;
    let (permit, start) = (policy.read_store(&label), view.store_key("").len());
    let mut listing = store.list(&permit, Range::starting_with(view.store_key(prefix)), 0);
    while let Some((key, _)) = listing.next().await? {
        let key = String::from_utf8_lossy(&key[start..]);
        crate::print(match view.json {
            true => harmless_json(&json!({ "key": key }).to_string()),
            false => harmless_key(&key),
        })?;
    }
    Ok(())
}

pub async fn get(store: &Store, Get { key, view }: &Get) -> Result<()> {
    let ((policy, label), stored) = (view.reader()?, view.store_key(key));
    let Some(value) = store.get(&policy.read_store(&label), &stored).await? else {
        return Err(absence(store, &policy, &label, &stored).await?);
    };
    let size = match view.bucket {
        Some(_) => objects::object_size(value.bytes.clone()).unwrap_or_default(),
        None => value.bytes.len() as u64,
    };
    let text =
        (value.kind == Kind::Json).then(|| String::from_utf8_lossy(&value.bytes).into_owned());
    match (view.json, text) {
        (true, text) => {
            let mut line = json!({ "key": key, "bytes": size });
            if let Some(text) = text {
                line["value"] = serde_json::from_str(&text).unwrap_or(text.into());
            }
            crate::print(harmless_json(&line.to_string()))
        }
        (false, Some(text)) => crate::print(harmless_json(&text)),
        (false, None) if stdout().is_terminal() => crate::print(format_args!(
            "{size} bytes; send the output to a file or a pipe to get them"
        )),
        (false, None) => write_bytes(store, value, view.bucket.is_some()).await,
    }
}

async fn write_bytes(store: &Store, value: Value, is_object: bool) -> Result<()> {
    let mut to = stdout();
    match is_object {
        true => (ObjectReader::new(&store.0).copy(value, &mut to).await)
            .map_err(anyhow::Error::from_boxed)?,
        false => to.write_all(&value.bytes)?,
    }
    Ok(to.flush()?)
}

/// Makes the error for a key that has no value at `label`. Unlike an action, the operator hears of hidden ones.
async fn absence(
    store: &Store,
    policy: &Policy,
    label: &Label,
    key: &[u8],
) -> Result<anyhow::Error> {
    let facets = store.facets(key).await?;
    let hidden = facets
        .iter()
        .filter(|it| it.value.is_some() && policy.is_hidden(&it.label, label));
    let hint = match hidden.count() {
        0 => String::new(),
        count => format!(
            ", but it has values that this label may not read ({count} of them); see `trapeze store facets`"
        ),
    };
    Ok(anyhow!("{} has no value at {label}{hint}", name_of(key)))
}

/// Returns a key as it is if that is unmistakable, and otherwise in quotes and with escapes.
fn harmless_key(key: &str) -> String {
    let quoted = format!("{key:?}");
    match quoted.len() == key.len() + 2 && key.trim() == key {
        true => key.into(),
        false => quoted,
    }
}

/// Returns the same JSON on one line, with an escape for each character that could steer a terminal.
fn harmless_json(text: &str) -> String {
    let harmless = |character: char| match character {
        // A string cannot hold these unescaped.
        '\t' | '\n' | '\r' => " ".into(),
        '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            format!("\\u{:04x}", u32::from(character))
        }
        _ => character.to_string(),
    };
    text.chars().map(harmless).collect()
}
