//! G1: nothing that one activation leaves behind is there for the next.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::control::unconfined;
use crate::support::{Home, Host, eventually};

/// With `leave`, the action plants a trace; without, it reports what it finds.
fn check_no_trace(code: &str, clean: &Value) {
    let requests = [json!({}), json!({ "leave": true }), json!({})];
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(code, &[]);
        let [before, _, after] = requests.clone().map(|request| proxy.run(request).result());
        assert_eq!(&before, clean, "{host:?}");
        assert_eq!(&after, clean, "{host:?}");
    }
    let outside = unconfined(&Home::new(), code, &requests);
    assert_ne!(outside[0], outside[2], "the control left no trace");
    for (name, found) in outside[2].as_object().unwrap() {
        assert_ne!(found, &clean[name], "the control left no {name}");
    }
}

#[test]
fn memory_and_process_state_are_new() {
    const CODE: &str = "let local = null;
    function main({ leave }) {
        const os = require('os');
        if (leave) {
            local = globalThis.kept = process.env.KEPT = os.kept = Object.prototype.inherited = 'secret';
            process.umask(0o077);
            process.chdir('/usr');
            process.title = 'secret';
            os.setPriority(19);
        }
        return {
            local, global: globalThis.kept ?? null, variable: process.env.KEPT ?? null,
            module: os.kept ?? null, prototype: {}.inherited ?? null, umask: process.umask() === 0o077,
            directory: process.cwd() === '/usr', title: process.title === 'secret',
            priority: os.getPriority() === 19,
        };
    }";
    let clean = json!({
        "local": null, "global": null, "variable": null, "module": null, "prototype": null,
        "umask": false, "directory": false, "title": false, "priority": false,
    });
    check_no_trace(CODE, &clean);
}

#[test]
fn no_arrangement_of_files_outlasts_the_purge() {
    const CODE: &str = "function main({ leave }) {
        const fs = require('fs'), start = process.cwd();
        process.chdir(process.env.TMPDIR);
        if (leave) {
            fs.writeFileSync('locked', 'secret', { mode: 0 });
            fs.writeFileSync('.hidden\\n', 'secret');
            fs.writeFileSync(Buffer.from([0xff, 0xfe]), 'secret');
            fs.symlinkSync('/usr', 'link');
            fs.symlinkSync('loop', 'loop');
            fs.linkSync('locked', 'twin');
            require('child_process').execSync('mkfifo pipe');
            // The purge's own names.
            fs.mkdirSync('purge-1/purge-2/purge-1', { recursive: true });
            fs.mkdirSync('shut/inner', { recursive: true });
            fs.writeFileSync('shut/inner/file', 'secret');
            for (const folder of ['shut/inner', 'shut']) fs.chmodSync(folder, 0);
            // Far longer than any path that the kernel takes.
            for (let level = 0; level < 200; level++) {
                fs.mkdirSync('d'.repeat(100));
                process.chdir('d'.repeat(100));
            }
        }
        process.chdir(start);
        return { files: fs.readdirSync(process.env.TMPDIR) };
    }";
    check_no_trace(CODE, &json!({ "files": [] }));
}

#[test]
fn a_tree_too_deep_to_measure_is_purged_too() {
    const CODE: &str = "function main({ leave }) {
        const fs = require('fs');
        process.chdir(process.env.TMPDIR);
        while (leave) { fs.mkdirSync('d'); process.chdir('d'); }
        return { files: fs.readdirSync('.') };
    }";
    let home = Home::new();
    let proxy = home.action(CODE, &[]);
    let error = proxy.run(json!({ "leave": true })).error(200);
    crate::support::assert_contains(error, "scratch directory's limit");
    assert_eq!(proxy.run(json!({})).result(), json!({ "files": [] }));
}

#[test]
fn the_scratch_directory_itself_records_nothing() {
    const CODE: &str = "function main({ leave }) {
        const fs = require('fs'), scratch = process.env.TMPDIR;
        const python = (call) => require('child_process')
            .spawnSync('python3', ['-c', `import os; os.${call}`, scratch]).status === 0;
        if (leave) {
            for (let n = 0; n < 300; n++) fs.writeFileSync(`${scratch}/${'n'.repeat(200)}${n}`, '');
            fs.mkdirSync(`${scratch}/folder`);
            python(`setxattr('${scratch}', 'user.kept', b'secret')`);
            fs.chmodSync(scratch, 0o711);
            fs.utimesSync(scratch, 1234, 5678);
        }
        const { mode, mtimeMs, atimeMs, ctimeMs, size } = fs.statSync(scratch);
        const attribute = python(`getxattr('${scratch}', 'user.kept')`);
        return { mode: mode & 0o777, mtimeMs, atimeMs, ctimeMs, size, attribute };
    }";
    let clean = json!({
        "mode": 0o700, "mtimeMs": 0, "atimeMs": 0, "ctimeMs": 0, "size": 0, "attribute": false,
    });
    check_no_trace(CODE, &clean);
}

#[test]
fn a_daemon_dies_with_its_activation() {
    // The daemon leaves its parent, group and session, ignores signals, and keeps writing.
    const CODE: &str = r#"async function main({ leave, name }) {
        const fs = require('fs'), file = `${process.env.TMPDIR}/daemon`;
        const pause = (ms) => new Promise((done) => setTimeout(done, ms));
        if (leave) {
            const loop = `trap '' HUP INT TERM; for n in $(seq 3000); do echo $$ > ${file}; sleep 0.01; done`;
            require('child_process').spawn('sh', ['-c', 'setsid sh -c "$0" "$1" &', loop, name], { stdio: 'ignore', detached: true });
            while (!fs.existsSync(file)) await pause(5);
            fs.rmSync(file);
        }
        for (let n = 0; n < 50 && !fs.existsSync(file); n++) await pause(10);
        return { written: fs.existsSync(file) };
    }"#;
    let running = |name: &str| -> Vec<Pid> {
        let pids = std::fs::read_dir("/proc").unwrap().flatten();
        pids.filter_map(|entry| {
            let command = std::fs::read(entry.path().join("cmdline")).ok()?;
            let pid = entry.file_name().to_str()?.parse().ok()?;
            let is_daemon = command.ends_with(format!("\0{name}\0").as_bytes());
            is_daemon.then_some(Pid::from_raw(pid))
        })
        .collect()
    };
    for host in Host::ALL {
        let home = Home::on(host);
        let name = home.path("daemon").display().to_string();
        let proxy = home.action(CODE, &[]);
        let left = proxy.run(json!({ "leave": true, "name": name })).result();
        assert_eq!(left, json!({ "written": true }));
        assert_eq!(proxy.run(json!({})).result(), json!({ "written": false }));
        assert_eq!(running(&name), []);
    }

    let home = Home::new();
    let name = home.path("daemon").display().to_string();
    unconfined(&home, CODE, &[json!({ "leave": true, "name": name })]);
    assert_ne!(running(&name), []);
    eventually("the control's daemon is gone", || {
        let daemons = running(&name);
        // One may have exited since it was listed.
        for &pid in &daemons {
            let _ = kill(pid, Signal::SIGKILL);
        }
        daemons.is_empty()
    });
}

#[test]
fn a_native_action_starts_clean_too() {
    const SCRIPT: &str = r#"#!/bin/sh
        echo "{\"files\": \"$(ls -A "$TMPDIR")\", \"context\": \"$__OW_ACTIVATION_ID\"}"
        touch "$TMPDIR/left""#;
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(SCRIPT, &[]);
        let first = proxy.post("/run", &json!({ "activation_id": "secret" }));
        assert_eq!(first.result(), json!({ "files": "", "context": "secret" }));
        let second = proxy.run(json!({})).result();
        assert_eq!(second, json!({ "files": "", "context": "" }));
    }
}
