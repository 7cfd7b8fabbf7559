//! What one proxy takes in. The peak is that proxy's.

use serde_json::{Value, json};

use crate::support::{Home, zip};
use crate::trial::{Input, Sample, Trial};

pub const ACTION: &str = include_str!("action.js");
pub const ANONYMOUS: &str = "[auth]\nanonymous = true\n[buckets.files]\n[labels]\n";

pub const INPUTS: [Input; 9] = [
    Input {
        name: "Request, kB",
        usual: 1000,
        past: Some((128 << 10, "larger than 64 MB")),
        prepare: |size| activation(ANONYMOUS, "request", size, "x".repeat(size << 10).into()),
    },
    Input {
        name: "Result, kB",
        usual: 100,
        past: Some((2 << 10, "limit of 1 MB")),
        prepare: |size| activation(ANONYMOUS, "result", size, Value::Null),
    },
    Input {
        name: "Log, kB",
        usual: 700,
        past: Some((16 << 10, "log limit")),
        prepare: |size| activation(ANONYMOUS, "log", size, Value::Null),
    },
    Input {
        name: "Store value, put and got, kB",
        usual: 400,
        past: Some((8 << 10, "larger than")),
        prepare: |size| activation(ANONYMOUS, "value", size, Value::Null),
    },
    Input {
        name: "Keys listed, of 1 kB",
        usual: 400,
        past: Some((8400, "the keys take more")),
        prepare: |size| activation(ANONYMOUS, "keys", size, Value::Null),
    },
    Input {
        name: "S3 object, put, kB",
        usual: 2000,
        past: Some((10 << 20, "EntityTooLarge")),
        prepare: |size| activation(ANONYMOUS, "object", size, Value::Null),
    },
    Input {
        name: "Email, kB",
        usual: 1000,
        past: Some((20 << 10, "552")),
        prepare: |size| activation(ANONYMOUS, "email", size, Value::Null),
    },
    Input {
        name: "Labels, in a put and a get",
        usual: 200,
        past: None,
        prepare: |size| activation(&chain_of_labels(size), "value", 1, Value::Null),
    },
    Input {
        name: "Archive entries",
        usual: 2000,
        past: Some((200_000, "100000 entries")),
        prepare: archive,
    },
];

pub fn chain_of_labels(count: usize) -> String {
    let steps = (0..count).map(|n| format!("l{n} = [\"l{}\"]\n", n + 1));
    format!("{ANONYMOUS}{}l{count} = []", String::from_iter(steps))
}

fn activation(policy: &str, operation: &str, size: usize, input: Value) -> Trial {
    let home = Home::new().with_policy(policy);
    let proxy = home.action(ACTION, &["--timeout", "180s"]);
    // This also makes the database.
    let keys = if operation == "keys" { size } else { 1 };
    proxy
        .run(json!({ "operation": "fill", "size": keys }))
        .result();
    let value = json!({ "operation": operation, "size": size, "input": input });
    let body = json!({ "value": value }).to_string();
    Box::new(move || {
        let _kept = &home;
        Sample::of(
            || proxy.request("POST", "/run", body.as_bytes()).body,
            || proxy.pid(),
        )
    })
}

fn archive(entries: usize) -> Trial {
    let names = Vec::from_iter((1..entries).map(|n| format!("{}/{n}", n / 1000)));
    let mut files = Vec::from_iter(names.iter().map(|name| (&**name, "x")));
    files.push(("exec", "#!/bin/sh\necho {}"));
    let code = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, zip(&files));
    let body = json!({ "value": { "code": code, "binary": true } }).to_string();
    Box::new(move || {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        Sample::of(
            || proxy.request("POST", "/init", body.as_bytes()).body,
            || proxy.pid(),
        )
    })
}
