//! `trapeze store facets`: lists one key's facets at every label.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};
use trapeze_common::clock::format_time;
use trapeze_monitor::objects;
use trapeze_monitor::store::{Kind, Store, StoredFacet};

use super::names::{name_of, store_key};

#[derive(Args)]
pub struct Facets {
    key: String,

    /// The key is that of an object in this faceted bucket
    #[arg(long, value_name = "NAME")]
    bucket: Option<String>,

    /// Show JSON values too, whatever their labels
    #[arg(long, conflicts_with = "bucket")]
    values: bool,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub async fn facets(store: &Store, arguments: &Facets) -> Result<()> {
    let key = store_key(arguments.bucket.as_deref(), &arguments.key);
    let facets = store.facets(&key).await?;
    ensure!(!facets.is_empty(), "{} has no facets", name_of(&key));
    for StoredFacet {
        label,
        value,
        written,
    } in facets
    {
        let size = value.as_ref().map(|value| match arguments.bucket {
            Some(_) => objects::object_size(value.bytes.clone()).unwrap_or_default(),
            None => value.bytes.len() as u64,
        });
        let shown = value.filter(|value| arguments.values && value.kind == Kind::Json);
        let shown = shown.map(|value| String::from_utf8_lossy(&value.bytes).into_owned());
        let [time, action, activation] = written.map_or_else(Default::default, |it| {
            [format_time(it.happened), it.action, it.activation].map(Some)
        });
        if arguments.json {
            let mut line = json!({ "label": label, "bytes": size, "time": time, "action": action, "activation": activation });
            if let Some(text) = shown {
                line["value"] = serde_json::from_str(&text).unwrap_or(Value::String(text));
            }
            crate::print(line)?;
        } else {
            let content = shown
                .or(size.map(|size| format!("{size} bytes")))
                .unwrap_or("deleted".into());
            let fields = [
                Some(label.to_string()),
                Some(content),
                time,
                action,
                activation,
            ];
            crate::print(crate::columns(&fields.iter().flatten().collect::<Vec<_>>()))?;
        }
    }
    Ok(())
}
