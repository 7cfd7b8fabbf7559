//! Faults that users reported against other runtimes. Reports that match an upstream case are cited
//! at that case's test.

use std::io::{Cursor, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::support::{Client, Home, assert_contains, deadline_in};
use crate::{ECHOES, NATIVE_ECHO, NODE_ECHO, archive_result};

// https://github.com/apache/openwhisk/issues/3381
#[test]
fn every_reply_has_an_exact_content_length() {
    // The client checks the headers of each reply.
    let home = Home::new();
    let proxy = home.proxy(&[]);
    proxy.run(json!({})).error(403);
    proxy.request("POST", "/init", b"{").error(400);
    proxy.post("/other", &json!({})).error(404);
    proxy.init("(").error(502);
    proxy.init("const main = (p) => p.give.it;").result();
    proxy.run(json!({})).error(200);
    proxy.run(json!({ "give": { "it": 1 } })).error(502);
    let large = json!({ "text": "é".repeat(100_000) });
    assert!(proxy.run(json!({ "give": { "it": large } })).result() == large);
}

// https://github.com/apache/openwhisk/issues/1714
#[test]
fn a_run_may_take_more_than_two_minutes() {
    let home = Home::new();
    let code = "const main = () => new Promise((go) => setTimeout(go, 125_000, { done: true }));";
    let proxy = home.action(code, &[]);
    let run = json!({ "value": {}, "deadline": deadline_in(Duration::from_secs(300)) });
    assert_eq!(proxy.post("/run", &run).result(), json!({ "done": true }));
}

// https://github.com/apache/openwhisk-runtime-docker/issues/65
#[test]
fn exec_runs_whatever_its_mode_in_the_zip() {
    for mode in [0o755, 0o644, 0o000] {
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let options = SimpleFileOptions::default().unix_permissions(mode);
        writer.start_file("exec", options).unwrap();
        writer.write_all(b"#!/bin/sh\necho [1]").unwrap();
        let archive = writer.finish().unwrap().into_inner();
        assert_eq!(archive_result("main", &archive), json!([1]));
    }
}

// https://github.com/apache/openwhisk/issues/3939
#[test]
fn of_two_equal_inits_one_is_refused_even_when_they_overlap() {
    for code in ECHOES {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let client = *proxy;
        let other = std::thread::spawn(move || client.init(code));
        let mut replies = [proxy.init(code), other.join().unwrap()];
        replies.sort_by_key(|reply| reply.status);
        let [accepted, refused] = replies;
        accepted.result();
        assert_contains(refused.error(403), "more than once");
        assert_eq!(proxy.markers(), 0);
        assert_eq!(proxy.run(json!([1])).result(), json!([1]));
    }
}

struct KilledOnDrop(Child);

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

// https://github.com/apache/openwhisk/issues/5359
#[test]
fn init_works_the_moment_the_port_accepts() {
    for code in [NODE_ECHO, NATIVE_ECHO] {
        // No other test uses this loopback address, so none can take the port in between.
        let free = TcpListener::bind("127.53.59.1:0").unwrap();
        let address = free.local_addr().unwrap();
        drop(free);
        let home = Home::new();
        let mut command = home.command();
        command.args(["proxy", "--listen", &address.to_string()]);
        let quiet = command.stdout(Stdio::null()).stderr(Stdio::null());
        let _proxy = KilledOnDrop(quiet.spawn().unwrap());
        let give_up = Instant::now() + Duration::from_secs(30);
        // The invoker's health check too connects and sends nothing.
        while TcpStream::connect(address).is_err() {
            assert!(Instant::now() < give_up, "the port never opened");
            std::thread::sleep(Duration::from_millis(1));
        }
        Client(address).init(code).result();
        assert_eq!(Client(address).run(json!([1])).result(), json!([1]));
    }
}
