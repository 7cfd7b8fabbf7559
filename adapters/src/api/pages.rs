//! Listing the store over HTTP: `/v1/store`, `/v1/keys` and `/v1/entries`.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use trapeze_monitor_api::store::{Kind, MAX_VALUE_BYTES, Value};
use trapeze_monitor_api::{Context, Fault};

use super::response::{ApiError, ApiResponse};

const MAX_LIMIT: usize = 1000;
/// A listing of entries reads this many bytes of each value. A value that fills them takes a query of its own.
const PEEK_BYTES: u32 = 4096;
/// This limits the size of a page, which ends with the entry that takes it past this many bytes.
const PAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Keys,
    Entries,
}

/// A `Page` holds one part of a listing: the elements of a JSON array, and its last key if more keys follow.
struct Page {
    elements: String,
    next: Option<String>,
}

/// A `Query` says which keys belong on a page, and how large the page may be.
struct Query {
    prefix: String,
    after: Option<String>,
    most_keys: usize,
    most_bytes: usize,
}

/// Answers with all keys, as an array.
pub async fn all_keys(cx: &Arc<Context>) -> Result<ApiResponse, ApiError> {
    let query = Query {
        prefix: String::new(),
        after: None,
        most_keys: usize::MAX,
        most_bytes: MAX_VALUE_BYTES,
    };
    let page = read(cx, Contents::Keys, query).await?;
    if page.next.is_some() || page.elements.len() > MAX_VALUE_BYTES {
        return Err(Fault::TooLarge(format!(
            "the keys take more than {MAX_VALUE_BYTES} bytes; ask for a prefix, or a page at a time"
        ))
        .into());
    }
    Ok(ApiResponse::json_text(format!("[{}]", page.elements)))
}

pub async fn page(
    cx: &Arc<Context>,
    contents: Contents,
    query: &str,
) -> Result<ApiResponse, ApiError> {
    let Page { elements, next } = read(cx, contents, parse(query)?).await?;
    let name = if contents == Contents::Keys {
        "keys"
    } else {
        "entries"
    };
    Ok(ApiResponse::json_text(format!(
        "{{\"{name}\":[{elements}],\"next\":{}}}",
        json!(next)
    )))
}

fn parse(query: &str) -> Result<Query, Fault> {
    let (mut prefix, mut after, mut limit) = (std::borrow::Cow::default(), None, MAX_LIMIT);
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
    Ok(Query {
        prefix: prefix.into_owned(),
        after: after.map(Into::into),
        most_keys: limit,
        most_bytes: PAGE_BYTES,
    })
}

async fn read(cx: &Arc<Context>, contents: Contents, query: Query) -> Result<Page, Fault> {
    let view = cx.store().view()?;
    let peek = if contents == Contents::Keys {
        0
    } else {
        PEEK_BYTES
    };
    let mut listing = view.keys(&query.prefix, query.after.as_deref(), peek);
    let (mut elements, mut last, mut count) = (String::new(), None, 0);
    while let Some((key, start)) = listing.next().await? {
        if count == query.most_keys || elements.len() > query.most_bytes {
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
            Contents::Entries => view.get(&key).await?.map(|value| entry(&key, &value)),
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

/// Encodes one entry of a page. JSON was checked when it was written, and is passed on as it is.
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
