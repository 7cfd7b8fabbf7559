//! G1 with a hard-coded `/tmp`.

use std::fs;

use serde_json::json;

use crate::container::{Container, ROOT};
use crate::support::{Home, assert_contains, assert_lacks, eventually};

#[test]
fn tmp_works_and_each_activation_finds_it_empty() {
    const CODE: &str = "const fs = require('fs');
        function main({ text }) {
            const found = fs.readdirSync('/tmp');
            fs.mkdirSync('/tmp/shut/deep', { recursive: true });
            fs.writeFileSync('/tmp/shut/deep/x', text);
            fs.chmodSync('/tmp/shut', 0);
            fs.writeFileSync('/tmp/x', text);
            return { found, read: fs.readFileSync('/tmp/x', 'utf8'), home: process.env.HOME };
        }";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    for text in ["first", "second"] {
        let expected = json!({ "found": [], "read": text, "home": "/tmp" });
        assert_eq!(proxy.run(json!({ "text": text })).result(), expected);
    }
    eventually("/tmp is purged without another request", || {
        container.output(ROOT, &["ls", "-A", "/tmp"]).is_empty()
    });
}

#[test]
fn a_volume_at_or_under_tmp_is_neither_purged_nor_readable() {
    const SCRIPT: &str = r#"#!/bin/sh
        echo own > "$TMPDIR/x"
        echo "{\"read\": \"$(cat "$TMPDIR/x" /tmp/kept /tmp/volume/kept)\"}""#;
    for place in ["/tmp", "/tmp/volume"] {
        let home = Home::new();
        let kept = home.write("volume/kept", "precious");
        let volume = format!("--volume={}:{place}", home.path("volume").display());
        let container = Container::start(&[&volume]);
        let proxy = container.client();
        proxy.init(SCRIPT).result();
        for _ in 0..2 {
            assert_eq!(proxy.run(json!({})).result(), json!({ "read": "own" }));
        }
        assert_eq!(fs::read_to_string(kept).unwrap(), "precious");
    }
}

/// The proxy is process 1 here, so nobody else would reap an orphan.
#[test]
fn a_daemon_ends_with_its_activation_and_leaves_no_zombie() {
    const SCRIPT: &str = r#"#!/bin/sh
        ( setsid sleep 300 >/dev/null 2>&1 & echo $! > /tmp/pid )
        kill -0 "$(cat /tmp/pid)" && echo "{\"pid\": $(cat /tmp/pid)}""#;
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(SCRIPT).result();
    let daemon = proxy.run(json!({})).result()["pid"].to_string();
    proxy.run(json!({})).result();
    let processes = container.output(ROOT, &["ls", "/proc"]);
    assert_contains(format!("\n{processes}"), "\n1\n");
    assert_lacks(processes, &format!("\n{daemon}\n"));
}
