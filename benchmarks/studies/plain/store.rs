//! Keys and objects as the rows of one table, on a SQLite file with the same settings as Trapeze's.

use bytes::Bytes;
use hyper::Method;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};
use trapeze_monitor::State;
use trapeze_monitor::database::Database;
use trapeze_monitor::sql;

use super::{HttpReply, STORE_FILE, json_reply, reply};

const JSON: &str = "application/json";

pub struct Store(Database);

pub async fn create(state: &State) {
    let table = sql!(
        "CREATE TABLE plain (key TEXT PRIMARY KEY, is_json INTEGER NOT NULL, value BLOB NOT NULL)"
    );
    let store = Store::open(state);
    store.0.execute(table).await.unwrap();
    store.0.close().await;
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8().unwrap().into()
}

fn tag(value: &[u8]) -> String {
    format!("\"{}\"", trapeze_gg::Hash::of(value).unwrap())
}

impl Store {
    pub fn open(state: &State) -> Self {
        Self(Database::sqlite(state.directory.join(STORE_FILE)))
    }

    /// Serves the routes of Trapeze's store, and the plainest of S3's.
    pub async fn answer(&self, head: &Parts, body: Bytes) -> HttpReply {
        let path = head.uri.path();
        if path == "/v1/entries" {
            let prefix = head
                .uri
                .query()
                .and_then(|query| query.strip_prefix("prefix="));
            return self.entries(&decoded(prefix.unwrap_or_default())).await;
        }
        let of_the_store = path.strip_prefix("/v1/store/");
        let key = &*decoded(of_the_store.unwrap_or(path));
        let header = |name| head.headers.get(name).map(|value| value.to_str().unwrap());
        if matches!(head.method, Method::GET | Method::HEAD) {
            return self.get(key, header("range"), of_the_store.is_some()).await;
        }
        let mut lease = self.0.transaction().await.unwrap();
        if header("if-match").or(header("if-none-match")).is_some() {
            let rows = lease
                .fetch(sql!("SELECT value FROM plain WHERE key = ?", key))
                .await
                .unwrap();
            if rows
                .first()
                .map(|row| tag(row.bytes(0).unwrap()))
                .as_deref()
                != header("if-match")
            {
                lease.roll_back().await.unwrap();
                return reply(412, JSON, "{}");
            }
        }
        let is_json = i64::from(header("content-type") == Some(JSON));
        let change = match head.method {
            Method::DELETE => sql!("DELETE FROM plain WHERE key = ?", key),
            _ => sql!(
                "INSERT OR REPLACE INTO plain VALUES (?, ?, ?)",
                key,
                is_json,
                &body[..]
            ),
        };
        lease.execute(change).await.unwrap();
        lease.commit().await.unwrap();
        reply(
            if of_the_store.is_some() { 204 } else { 200 },
            "text/plain",
            "",
        )
    }

    async fn get(&self, key: &str, range: Option<&str>, is_tagged: bool) -> HttpReply {
        let range = range.map(|it| it["bytes=".len()..].split_once('-').unwrap());
        let (first, last): (i64, i64) = range.map_or((0, 999_999_998), |it| {
            (it.0.parse().unwrap(), it.1.parse().unwrap())
        });
        let select = match range {
            Some(_) => sql!(
                "SELECT is_json, substr(value, ?, ?)",
                first + 1,
                last - first + 1
            ),
            None => sql!("SELECT is_json, value"),
        };
        let rows = self
            .0
            .fetch(select.then(sql!(" FROM plain WHERE key = ?", key)))
            .await
            .unwrap();
        let Some(row) = rows.first() else {
            return match is_tagged {
                true => reply(404, JSON, r#"{"code": "absent"}"#),
                false => reply(
                    404,
                    "application/xml",
                    "<Error><Code>NoSuchKey</Code></Error>",
                ),
            };
        };
        let (is_json, value) = (row.integer(0).unwrap() == 1, row.bytes(1).unwrap());
        let mut found = reply(
            200,
            if is_json {
                JSON
            } else {
                "application/octet-stream"
            },
            value.to_vec(),
        );
        if is_tagged {
            found
                .headers_mut()
                .insert("etag", tag(value).parse().unwrap());
        }
        found
    }

    async fn entries(&self, prefix: &str) -> HttpReply {
        let end = format!("{prefix}\u{10ffff}");
        let select = sql!(
            "SELECT key, value FROM plain WHERE key >= ? AND key < ? ORDER BY key",
            prefix,
            &*end
        );
        let rows = self.0.fetch(select).await.unwrap();
        let entry = |row: &trapeze_monitor::database::Row| {
            let value: Value = serde_json::from_slice(row.bytes(1).unwrap()).unwrap();
            json!({ "key": row.text(0).unwrap(), "value": value })
        };
        json_reply(&json!({ "entries": rows.iter().map(entry).collect::<Value>() }))
    }
}
