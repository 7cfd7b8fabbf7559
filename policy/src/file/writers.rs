//! The `writers` lists: in `[store]`, `[streams]` and `[workflows]`, which have nothing else, and in `[buckets]`.

use super::references::{only_in_edition_2, read_scopes};
use super::{Item, Parsed, Section};
use crate::order::Order;
use crate::writers::Writers;

pub(super) const BUCKET_KEYS: &[&str] = &["label", "bucket", "region", "endpoint", "writers"];

pub(super) fn read_writers(order: &Order, root: &Section<'_>) -> Parsed<Writers> {
    let mut writers = Writers::new();
    for table in ["store", "buckets", "streams", "workflows"] {
        for entry in root.get(table).map_or(Ok(Vec::new()), Item::entries)? {
            if entry.key == "writers" && entry.list().is_ok() {
                let help = format!(
                    "put it in a table such as [{table}.\"NAME\"]; for all keys, that is [store.\"\"]"
                );
                return Err(entry.key_error("writers belong to one name").help(help));
            }
            if table == "store" && entry.key.contains(['*', '{']) {
                return Err(entry
                    .key_error("a prefix is plain text, with no wildcard or parameter")
                    .help("[store.\"invoices/\"] covers every key that begins so, and [store.\"\"] covers all"));
            }
            let section = entry.section(if table == "buckets" {
                BUCKET_KEYS
            } else {
                &["writers"]
            })?;
            only_in_edition_2(order, &section, &["writers"])?;
            if table != "buckets" || section.get("writers").is_some() {
                let list = read_scopes(order, section.require("writers")?)?;
                writers.insert((table, entry.key.to_owned()), list);
            }
        }
    }
    Ok(writers)
}
