//! G2 and G3: every probe fails in the sandbox, and works outside it.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::probes::{self, Action};
use crate::support::{Home, Host, Output, assert_contains, compile};

fn check_probes(host: Host, action: Action) {
    let home = Home::on(host);
    let (folder, user) = (home.path("bait"), host.sandbox_user());
    std::fs::create_dir(&folder).unwrap();
    chown(&folder, Some(user), None).unwrap();
    let as_sandbox_user = |source| {
        let mut command = Command::new(home.install(&compile(source)));
        command.env("TMPDIR", &folder);
        if nix::unistd::geteuid().is_root() {
            command.uid(user).gid(user);
        }
        command
    };
    let mut bait = as_sandbox_user("tests/probes/bait.c")
        .arg(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut targets = String::new();
    let mut printed = BufReader::new(bait.stdout.take().unwrap());
    printed.read_line(&mut targets).unwrap();

    let proxy = home.proxy(&["--read", "bait/readable"]);
    action.init(&proxy, probes::PROBE);
    probes::check(&proxy, &targets, &[], |request| {
        Output::of(as_sandbox_user("tests/probes/probe.c").arg(request), b"").success()
    });
    assert!(bait.wait().unwrap().success());
}

#[test]
fn a_native_action_is_confined() {
    for host in Host::ALL {
        check_probes(host, Action::Native);
    }
}

#[test]
fn a_node_action_is_confined() {
    for host in Host::ALL {
        check_probes(host, Action::Node);
    }
}

#[test]
fn a_python_action_is_confined() {
    for host in Host::ALL {
        check_probes(host, Action::Python);
    }
}

#[test]
fn an_action_cannot_change_its_own_code() {
    const SCRIPT: &str = r#"#!/bin/sh
        changed=0
        for try in 'echo >> exec' 'touch exec' 'chmod 700 exec' 'touch new' 'rm exec'; do
            if eval "$try"; then changed=$((changed + 1)); fi
        done
        echo "{\"changed\": $changed}""#;
    for host in Host::ALL {
        let home = Home::on(host);
        let result = home.action(SCRIPT, &[]).run(json!({})).result();
        assert_eq!(result, json!({ "changed": 0 }), "{host:?}");
    }
    let home = Home::new();
    home.write("exec", SCRIPT);
    let mut control = Command::new("sh");
    control.args(["-c", SCRIPT]).current_dir(home.path(""));
    assert_eq!(Output::of(&mut control, b"").success(), r#"{"changed": 5}"#);
}

#[test]
fn the_proxys_own_port_and_dns_are_out_of_reach() {
    const CODE: &str = "async function main({ port }) {
        const resolver = new (require('dns').promises.Resolver)({ timeout: 200, tries: 1 });
        resolver.setServers([`127.0.0.1:${port}`]);
        return {
            dns: await resolver.resolve4('secret.example').catch(() => 'failed'),
            http: await fetch(`http://127.0.0.1:${port}/`).then((r) => r.status, (e) => e.cause.code),
        };
    }";
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        let home = Home::on(host);
        let proxy = home.action(CODE, &[]);
        let resolver = std::net::UdpSocket::bind(proxy.0).unwrap();
        resolver.set_nonblocking(true).unwrap();
        let port = json!({ "port": proxy.0.port() });
        assert_eq!(proxy.run(port.clone()).result()["http"], "EACCES");
        assert!(resolver.recv(&mut [0; 512]).is_err());

        let script = format!("{CODE}; main({port}).then((r) => console.log(JSON.stringify(r)))");
        let outside = Output::of(Command::new("node").args(["-e", &script]), b"").success();
        assert_contains(outside, r#""http":404"#);
        assert!(resolver.recv(&mut [0; 512]).is_ok());
    }
}

#[test]
fn a_refusal_is_explained_with_its_path_and_setting() {
    const CODE: &str = "function main({ file }) {
        const fs = require('fs');
        const tried = (call) => { try { return String(call()); } catch { return 'refused'; } };
        return { read: tried(() => fs.readFileSync(file)), write: tried(() => fs.writeFileSync(file, '')) };
    }";
    for host in Host::ALL {
        let home = Home::on(host);
        let file = home.write("data/table\n.csv", "1,2");
        let proxy = home.action(CODE, &[]);
        let result = proxy.run(json!({ "file": file })).result();
        assert_eq!(result, json!({ "read": "refused", "write": "refused" }));
        let remedy = "if it holds nothing private, allow it with --read";
        assert_contains(
            proxy.stderr(),
            &format!("trapeze: the action may not read {file:?}; {remedy}"),
        );
        assert_contains(
            proxy.stderr(),
            &format!("may not write {file:?}; no setting allows it"),
        );

        let allowed = home.action(CODE, &["--read", "data"]);
        let result = allowed.run(json!({ "file": file })).result();
        assert_eq!(result, json!({ "read": "1,2", "write": "refused" }));
    }
}

#[test]
fn an_include_that_is_not_watched_is_refused_all_the_same() {
    const CODE: &str = "const fs = require('fs');
    const read = (file) => { try { return fs.readSync(fs.openSync(file, fs.constants.O_NOCTTY), Buffer.alloc(1)); } catch { return 0; } };
    exports.main = ({ files }) => files.map(read);";
    for (host, is_watched) in Host::ALL
        .into_iter()
        .flat_map(|it| [(it, true), (it, false)])
    {
        let policy = format!("[labels]\n[sandbox]\nwatch_includes = {is_watched}");
        let home = Home::on(host).with_policy(&policy);
        let (secret, login) = (home.write("data/secret.h", "4111"), home.bearer("public"));
        let proxy = home.action(CODE, &[]);
        let of_the_proxy = format!("/proc/{}/cmdline", proxy.pid());
        let files = json!([
            secret,
            of_the_proxy,
            "/proc/1/cmdline",
            "/usr/include/stdio.h"
        ]);
        let result = proxy.run_as(&login, json!({ "files": files })).result();
        assert_eq!(result, json!([0, 0, 0, 1]), "{host:?}");
        assert_eq!(proxy.stderr().contains("secret.h"), is_watched);
    }
}
