//! An installed binary needs nothing from the checkout. `scripts/test-install` runs this.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use support::{Home, Output, POLICY, assert_contains};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");
const ACTION: &str = "
const { label, store } = require('trapeze');
async function main({ text }) {
  await store.put('note', text);
  return { label: await label(), note: await store.get('note') };
}";

/// Copies the compiled dependencies, and nothing of Trapeze's own: in a shared build folder, Cargo
/// would take the checkout's crates for the git repository's and compile nothing.
fn copy_dependencies(target: &Path) {
    let built = Path::new(env!("CARGO_BIN_EXE_trapeze")).parent().unwrap();
    for folder in [".fingerprint", "build", "deps"] {
        let is_wanted = |name: &OsString| {
            let name = name.to_string_lossy();
            let is_test_program = folder == "deps" && !name.contains('.');
            !name.contains("trapeze") && !is_test_program
        };
        let (from, to) = (built.join(folder), target.join("debug").join(folder));
        fs::create_dir_all(&to).unwrap();
        let names = from
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name());
        let mut copy = Command::new("cp");
        copy.args(["--archive", "--"]).args(names.filter(is_wanted));
        Output::of(copy.arg(to).current_dir(from), b"").success();
    }
}

fn install_and_run(source: &[&str]) {
    let home = Home::new();
    let target = home.path("target");
    copy_dependencies(&target);
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["install", "--locked", "--debug", "--color=never"]);
    cargo.args(source).arg("--target-dir").arg(&target);
    cargo.arg("--root").arg(home.path("installed"));
    let installation = Output::of(cargo.current_dir(CHECKOUT), b"");
    assert_eq!(installation.code, Some(0), "{}", installation.stderr);
    assert_contains(installation.stderr, "Compiling trapeze-sandbox");
    fs::remove_dir_all(target).unwrap();

    home.write("policy.toml", POLICY);
    home.write("note.js", ACTION);
    let mut trapeze = Command::new(home.path("installed/bin/trapeze"));
    trapeze
        .args(["run", "note.js", "--policy", "policy.toml"])
        .args(["--as", "user:bob", "--param", "text", "hello"])
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .env("HOME", home.path(""))
        .current_dir(home.path(""));
    let answer = Output::of(&mut trapeze, b"").success();
    assert_eq!(answer, r#"{"label":"user:bob","note":"hello"}"#);
    assert!(home.path(".local/state/trapeze/store.db").is_file());
}

#[test]
fn installed_from_a_path_it_runs_an_action() {
    install_and_run(&["--path", "."]);
}

#[test]
fn installed_from_a_git_url_it_runs_an_action() {
    install_and_run(&["--git", &format!("file://{CHECKOUT}")]);
}
