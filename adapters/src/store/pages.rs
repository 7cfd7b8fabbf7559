//! Listing the store over HTTP: `/v1/store`, `/v1/keys` and `/v1/entries`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use trapeze_policy::ReadPermit;

use super::{Kind, MAX_VALUE_BYTES, Range, Value};
use crate::database::DatabaseError;
use crate::shim::{Fault, Reply, Session};

const MAX_LIMIT: usize = 1000;
/// A longer value takes a query of its own.
const PEEK_BYTES: u32 = 4096;
/// A page ends with the entry that takes it past this.
const PAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Keys,
    Entries,
}

/// The elements of a JSON array, and the last key in it if there are more.
struct Page {
    elements: String,
    next: Option<String>,
}

/// All keys, as an array.
pub async fn all_keys(session: &Session) -> Result<Reply, Fault> {
    let permit = session.policy().read_store(&session.label()?);
    let range = Range::starting_with("");
    let page = read(
        session,
        &permit,
        Contents::Keys,
        range,
        (usize::MAX, MAX_VALUE_BYTES),
    );
    let page = session.attempt(page).await?;
    if page.next.is_some() || page.elements.len() > MAX_VALUE_BYTES {
        return Err(Fault::TooLarge(format!(
            "the keys take more than {MAX_VALUE_BYTES} bytes; ask for a prefix, or a page at a time"
        )));
    }
    Ok(Reply::json_text(format!("[{}]", page.elements)))
}

pub async fn page(session: &Session, contents: Contents, query: &str) -> Result<Reply, Fault> {
    let (range, limit) = parse(query)?;
    let permit = session.policy().read_store(&session.label()?);
    let page = read(session, &permit, contents, range, (limit, PAGE_BYTES));
    let Page { elements, next } = session.attempt(page).await?;
    let name = if contents == Contents::Keys {
        "keys"
    } else {
        "entries"
    };
    Ok(Reply::json_text(format!(
        "{{\"{name}\":[{elements}],\"next\":{}}}",
        json!(next)
    )))
}

fn parse(query: &str) -> Result<(Range, usize), Fault> {
    let (mut prefix, mut after, mut limit) = (Default::default(), None, MAX_LIMIT);
    if percent_encoding::percent_decode_str(query)
        .decode_utf8()
        .is_err()
    {
        return Err(Fault::Invalid("the query must be UTF-8".into()));
    }
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        match &*name {
            "prefix" => prefix = value,
            "after" => after = Some(value),
            "limit" => {
                let number = value
                    .parse()
                    .ok()
                    .filter(|number| (1..=MAX_LIMIT).contains(number));
                limit = number
                    .ok_or_else(|| Fault::Invalid(format!("the limit must be 1 to {MAX_LIMIT}")))?;
            }
            _ => {
                return Err(Fault::Invalid(format!(
                    "unknown option {name:?}; there are prefix, after and limit"
                )));
            }
        }
    }
    let mut range = Range::starting_with(prefix.as_bytes());
    if let Some(key) = after {
        range.skip_past(key.as_bytes());
    }
    Ok((range, limit))
}

async fn read(
    session: &Session,
    permit: &ReadPermit,
    contents: Contents,
    range: Range,
    (most_keys, most_bytes): (usize, usize),
) -> Result<Page, DatabaseError> {
    let store = session.store();
    let peek = if contents == Contents::Keys {
        0
    } else {
        PEEK_BYTES
    };
    let mut listing = store.list(permit, range, peek);
    let (mut elements, mut last, mut count) = (String::new(), None, 0);
    while let Some((key, start)) = listing.next().await? {
        if count == most_keys || elements.len() > most_bytes {
            return Ok(Page {
                elements,
                next: last,
            });
        }
        let key = String::from_utf8_lossy(&key).into_owned();
        let element = match contents {
            Contents::Keys => Some(json!(key).to_string()),
            Contents::Entries if start.bytes.len() < PEEK_BYTES as usize => {
                Some(entry(&key, &start))
            }
            Contents::Entries => store
                .get(permit, &key)
                .await?
                .map(|value| entry(&key, &value)),
        };
        if let Some(element) = element {
            elements.push_str(if count == 0 { "" } else { "," });
            elements.push_str(&element);
            (last, count) = (Some(key), count + 1);
        }
    }
    Ok(Page {
        elements,
        next: None,
    })
}

/// JSON was checked when it was written, and is passed on as it is.
fn entry(key: &str, Value { kind, bytes }: &Value) -> String {
    match kind {
        Kind::Json => format!(
            "{{\"key\":{},\"value\":{}}}",
            json!(key),
            String::from_utf8_lossy(bytes)
        ),
        Kind::Bytes => json!({ "key": key, "base64": BASE64_STANDARD.encode(bytes) }).to_string(),
    }
}
