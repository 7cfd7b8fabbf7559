//! Each limit ends the activation with an error that names it, and the proxy serves on.

use std::time::Duration;

use serde_json::json;

use crate::support::{Home, Host, Proxy, assert_contains, deadline_in};

/// Runs the JavaScript in `js`, or the shell command in `sh`.
const CODE: &str = "const fs = require('fs'), { execSync, spawn } = require('child_process');
async function main({ js, sh }) {
    if (sh) execSync(sh, { cwd: process.env.TMPDIR, stdio: 'inherit' });
    return (await eval(js)) ?? { done: true };
}";

fn check_limit(options: &[&str], within: &str, beyond: &[&str], error: &str) {
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        let home = Home::on(host);
        let proxy = home.action(CODE, options);
        for program in beyond {
            assert_eq!(run(&proxy, program).error(200), error, "{program}");
            run(&proxy, within).result();
        }
        assert_contains(proxy.stderr(), &format!("trapeze: {error} To allow more"));
        assert_contains(proxy.stderr(), options[0]);
        assert_eq!(proxy.markers(), 2 * beyond.len());
    }
}

fn run(proxy: &Proxy, program: &str) -> crate::support::Reply {
    proxy.run(match program.strip_prefix("$ ") {
        Some(command) => json!({ "sh": command }),
        None => json!({ "js": program }),
    })
}

#[test]
fn time() {
    let beyond = [
        "for (;;);",
        "new Promise(() => setInterval(() => {}, 1000))",
        "process.kill(process.pid, 'SIGSTOP')",
        "$ sleep 600",
    ];
    let error = "The action exceeded its time limit.";
    check_limit(&["--timeout", "3s"], "$ sleep 0.1", &beyond, error);
}

#[test]
fn the_invokers_deadline_comes_before_the_timeout() {
    let home = Home::new();
    let proxy = home.action(CODE, &["--timeout", "1h"]);
    let run = |js, deadline: String| {
        proxy.post(
            "/run",
            &json!({ "value": { "js": js }, "deadline": deadline }),
        )
    };
    let error = run("for (;;);", deadline_in(Duration::from_secs(1))).error(200);
    assert_eq!(error, "The action exceeded its time limit.");
    run("null", deadline_in(Duration::from_secs(60))).result();
}

#[test]
fn loading_has_a_time_limit_too() {
    let home = Home::new();
    let proxy = home.proxy(&["--timeout", "3s"]);
    assert_contains(proxy.init("for (;;);").error(502), "time limit");
    proxy.init(CODE).result();
}

#[test]
fn memory() {
    let beyond = [
        "for (const all = []; ; ) all.push(Buffer.alloc(1 << 20, 1));",
        "for (const all = []; ; ) all.push({ text: String(all.length) });",
        "$ python3 -c 'all = []\nwhile True: all.append(bytes([1]) * 2**20)'",
        // No one process is over the limit.
        "$ for n in 1 2 3 4 5 6; do python3 -c 'import time; a = bytes([1]) * 40 * 2**20; time.sleep(60)' & done; wait",
        "$ python3 -c 'import mmap, time; m = mmap.mmap(-1, 2**30)\nfor n in range(0, 2**30, 4096): m[n] = 1\ntime.sleep(60)'",
    ];
    // Address space that is only reserved is free.
    let within =
        "new WebAssembly.Memory({ initial: 1, maximum: 65536 }), Buffer.alloc(48 << 20, 1), null";
    let error = "The action exceeded its memory limit of 128 MB.";
    check_limit(&["--memory", "128MB"], within, &beyond, error);
}

#[test]
fn processes() {
    let beyond = [
        "$ for n in $(seq 200); do sleep 60 & done; wait",
        "$ python3 -c 'import threading, time\nfor n in range(200): threading.Thread(target=time.sleep, args=[60]).start()'",
        // Exited children that nobody waits for still hold their ids.
        "$ python3 -c 'import os, time\nfor n in range(200): os.fork() or os._exit(0)\ntime.sleep(60)'",
    ];
    let within = "$ for n in $(seq 100); do /bin/true; done";
    let error = "The action exceeded its limit of 40 processes and threads.";
    check_limit(&["--processes", "40"], within, &beyond, error);
}

#[test]
fn scratch_size() {
    let beyond = [
        "$ head -c 50M /dev/zero > large",
        "$ for n in $(seq 50); do head -c 1M /dev/zero > $n; done; sleep 60",
        "$ seq 5000 | xargs touch; sleep 60",
        "$ mkdir shut; for n in $(seq 50); do chmod 700 shut; head -c 1M /dev/zero > shut/$n; chmod 0 shut; done; sleep 60",
        "for (let n = 0; n < 50; n++) {
            const file = `${process.env.TMPDIR}/deleted`;
            fs.writeSync(fs.openSync(file, 'w'), Buffer.alloc(1 << 20, 1));
            fs.rmSync(file);
        }
        new Promise((done) => setTimeout(done, 60000))",
        // It is idle for several samples, and then writes with no new process or file.
        "const files = [0, 1, 2].map((n) => fs.openSync(`${process.env.TMPDIR}/${n}`, 'w'));
        setTimeout(() => files.forEach((file) => fs.writeSync(file, Buffer.alloc(2 << 20, 1))), 400);
        new Promise((done) => setTimeout(done, 60000))",
    ];
    let within = "$ head -c 3M /dev/zero > file; sleep 0.2";
    let error = "The action exceeded its scratch directory's limit of 4 MB.";
    check_limit(&["--scratch-size", "4MB"], within, &beyond, error);
}

#[test]
fn log_size() {
    let beyond = [
        "$ yes",
        "$ yes >&2",
        "$ cat /dev/zero",
        "console.log('x'.repeat(20000))",
    ];
    let error = "The action exceeded its log limit of 16 kB.";
    check_limit(&["--log-size", "16kB"], "$ seq 100", &beyond, error);

    let home = Home::new();
    let proxy = home.action(CODE, &["--log-size", "16kB"]);
    run(&proxy, "$ yes 0123456789").error(200);
    assert!((1000..16 * 1024).contains(&proxy.stdout().len()));
}

#[test]
fn result_size() {
    let of_length =
        |bytes: usize| format!("({{ a: 'x'.repeat({}) }})", bytes - r#"{"a":""}"#.len());
    let beyond = [of_length(1025), of_length(50 << 20)];
    let beyond = beyond.each_ref().map(String::as_str);
    let error = "The action's result exceeded the limit of 1 kB.";
    check_limit(&["--result-size", "1kB"], &of_length(1024), &beyond, error);

    let home = Home::new();
    let proxy = home.action("#!/bin/sh\ncat", &["--result-size", "1kB"]);
    assert_eq!(
        proxy.run(json!({ "a": "x".repeat(1017) })).error(200),
        error
    );
    proxy.run(json!({ "a": "x".repeat(1016) })).result();
}
