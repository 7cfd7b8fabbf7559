//! A program in each language gives the same result as an action that it gives as a bare command.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Home, Host, MARKER, Output, compile_go, compile_java, python};

/// The two ends of the range: with everything, and with neither namespaces nor root.
const UNLIKE_HOSTS: [Host; 2] = [Host::ALL[0], Host::ALL[3]];

fn compare(bare: &mut Command, hosts: &[Host], action: &[u8]) {
    let outside = Home::new();
    let bare = Output::of(bare.env("TMPDIR", outside.path("tmp")), b"").success();
    let expected: Value = serde_json::from_str(&bare).unwrap();
    for &host in hosts {
        let home = Home::on(host).with_clients();
        let proxy = home.action_of(action);
        assert_eq!(proxy.run(json!({})).result(), expected, "{host:?}");
        assert_eq!(proxy.stderr(), format!("{MARKER}\n"), "{host:?}");
    }
}

fn path_of(name: &str) -> String {
    format!(
        "{}/tests/activation/programs/{name}",
        env!("CARGO_MANIFEST_DIR")
    )
}

#[test]
fn node() {
    const MAIN: &str = "require(process.argv[1]).main()
        .then((it) => process.stdout.write(JSON.stringify(it), () => process.exit()))";
    let mut node = Command::new("node");
    node.args(["-e", MAIN, &path_of("servers.js")]);
    compare(&mut node, &Host::ALL, include_bytes!("servers.js"));
}

#[test]
fn python_3() {
    let action = include_bytes!("servers.py");
    compare(python().arg(path_of("servers.py")), &Host::ALL, action);
}

#[test]
fn go() {
    let program = compile_go("tests/activation/programs/servers.go");
    let action = fs::read(&program).unwrap();
    compare(&mut Command::new(program), &UNLIKE_HOSTS, &action);
}

#[test]
fn java() {
    let archive = compile_java("tests/activation/programs/Servers.java");
    let (mut java, temporary) = (Command::new("/usr/bin/java"), Home::new());
    java.arg(format!("-Djava.io.tmpdir={}", temporary.path("").display()));
    java.arg("Servers").current_dir(archive.parent().unwrap());
    compare(&mut java, &UNLIKE_HOSTS, &fs::read(&archive).unwrap());
}
