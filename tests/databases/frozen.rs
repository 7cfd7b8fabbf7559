//! Proxies that start together, are called together, and are frozen at their answers.

use std::sync::Barrier;

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::support::{Home, Proxy, TestDatabase};

/// It starts no program, so that hundreds at once leave the processors to the server.
const WRITER: &str = r#"#!/bin/bash
key=${1//[^0-9]}
ask() {
    exec 5<>/dev/tcp/127.0.0.1/7411
    printf '%s /v1/store/%s HTTP/1.0\r\nContent-Length: %s\r\n\r\n%s' "$1" "$key" "${#2}" "$2" >&5
    IFS= read -rd '' reply <&5
}
ask PUT "$key"
ask GET ''
echo "{\"read\": ${reply##*$'\n'}}"
"#;

/// As the invoker pauses a container.
struct Frozen<'a>(&'a Proxy);

impl<'a> Frozen<'a> {
    fn new(proxy: &'a Proxy) -> Self {
        kill(proxy.pid(), Signal::SIGSTOP).unwrap();
        Self(proxy)
    }
}

impl Drop for Frozen<'_> {
    fn drop(&mut self) {
        kill(self.0.pid(), Signal::SIGCONT).unwrap();
    }
}

/// Runs `work` for all at one moment, and an operator's command meanwhile.
fn in_a_burst<T: Send>(home: &Home, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let start = Barrier::new(count + 1);
    std::thread::scope(|scope| {
        let (start, work) = (&start, &work);
        let each = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let all: Vec<_> = (0..count).map(each).collect();
        start.wait();
        home.trapeze(&["user", "list"]).success();
        all.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// They start together, and are twice called together. Each is frozen at its answer.
pub fn serve_frozen_proxies(server: &TestDatabase, count: usize) {
    let home = Home::new().with_variable("TRAPEZE_STORE", server.address());
    let proxies = in_a_burst(&home, count, |_| home.action(WRITER, &[]));
    for round in 1..=2 {
        let _frozen = in_a_burst(&home, count, |index| {
            let key = round * 1000 + index;
            let answer = proxies[index].run(json!({ "key": key }));
            let frozen = Frozen::new(&proxies[index]);
            assert_eq!(answer.result(), json!({ "read": key }));
            frozen
        });
        let written = server.query("SELECT count(*) FROM facets");
        assert_eq!(written, Some((round * count) as i64));
    }
}
