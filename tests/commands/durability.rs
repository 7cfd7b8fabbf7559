//! No acknowledged write is lost.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use crate::support::{Home, eventually};

/// Logs each write once it is acknowledged. Without `count` it lists what is stored whole.
const WRITER: &str = "const { store } = require('trapeze');
    async function main({ prefix, count }) {
        for (let n = 0; n < count; n++) {
            await store.put(prefix + n, (prefix + n).repeat(2000));
            console.log(prefix + n);
        }
        const keys = count ? [] : await store.keys();
        const values = await Promise.all(keys.map(store.get));
        return keys.filter((key, at) => values[at] === key.repeat(2000));
    }";

#[test]
fn a_write_survives_kill_9_in_the_middle_of_later_ones() {
    let home = Home::new();
    let mut acknowledged = String::new();
    for writes in [1, 10, 40] {
        let mut proxy = home.action(WRITER, &[]);
        let body = json!({ "value": { "prefix": format!("key {writes}/"), "count": 5000 } });
        let length = body.to_string().len();
        // No reply will come, so the usual client will not do.
        let mut stream = TcpStream::connect(proxy.0).unwrap();
        let request = format!("POST /run HTTP/1.0\r\nContent-Length: {length}\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).unwrap();
        eventually("enough is written", || {
            proxy.stdout().matches("key").count() >= writes
        });
        proxy.kill();
        acknowledged += &proxy.stdout();
    }
    let stored = home.action(WRITER, &[]).run(json!({})).result();
    for key in acknowledged.lines() {
        assert!(stored.as_array().unwrap().contains(&json!(key)), "{key}");
    }
}

#[test]
fn proxies_that_share_a_store_may_write_at_once() {
    let home = Home::new();
    let proxies = [(); 3].map(|()| home.action(WRITER, &[]));
    std::thread::scope(|scope| {
        for (n, proxy) in proxies.iter().enumerate() {
            let value = json!({ "prefix": format!("key {n}/"), "count": 30 });
            scope.spawn(|| proxy.run(value).result());
        }
    });
    let stored = proxies[0].run(json!({})).result();
    assert_eq!(stored.as_array().unwrap().len(), 90);
}
