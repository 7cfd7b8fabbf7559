//! Checks every library and program of this workspace.
#![cfg(test)]

use std::path::Path;
use std::process::Command;

use serde_json::Value;

#[test]
fn no_crates_modules_form_a_cycle() {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo.args(["metadata", "--no-deps", "--format-version=1"]);
    let output = output.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let workspace: Value = serde_json::from_slice(&output.stdout).unwrap();
    let folder = format!("{}/", workspace["workspace_root"].as_str().unwrap());

    let packages = workspace["packages"].as_array().unwrap();
    let roots: Vec<_> = packages
        .iter()
        .flat_map(|package| package["targets"].as_array().unwrap())
        .filter(|target| target["kind"][0] == "lib" || target["kind"][0] == "bin")
        .map(|target| Path::new(target["src_path"].as_str().unwrap()))
        .collect();
    assert!(roots.len() >= packages.len(), "a crate is not checked");

    let find = |root| module_cycles::find(root).unwrap();
    let cycles: Vec<_> = roots.into_iter().flat_map(find).collect();
    let report = cycles.join("\n").replace(&folder, "");
    assert!(cycles.is_empty(), "modules form cycles:\n\n{report}");
}
