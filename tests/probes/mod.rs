//! Drives `probe.c` against `bait.c`, wherever the proxy runs.
//!
//! Start the bait in a folder, as the sandbox's user, and let the proxy `--read` that folder's
//! `readable`. Then [`check`] tries each probe in the sandbox and, as a control, outside it.

pub mod numbers;

use std::fs;

use serde_json::{Value, json};

use crate::support::{Client, compile, zip};

pub const PROBE: &str = "tests/probes/probe.c";
const SOURCE: &str = include_str!("probe.c");

/// Docker's own profile refuses these, so in a container they have no control.
pub const REFUSED_BY_DOCKER: [&str; 3] = ["keyring", "io-uring", "user-namespace"];

const NODE_ACTION: &str = "exports.main = (params) => JSON.parse(
    require('child_process').execFileSync('./probe', [JSON.stringify(params)]));";

const PYTHON_ACTION: &str = "import json, subprocess
def main(params): return json.loads(subprocess.check_output(['./probe', json.dumps(params, separators=',:')]))";

/// How the probe gets into the sandbox.
#[derive(Debug, Clone, Copy)]
pub enum Action {
    Native,
    /// As a child of a Node action.
    Node,
    /// As a child of a Python action.
    Python,
}

impl Action {
    pub fn init(self, proxy: &Client, source: &str) {
        let probe = fs::read(compile(source)).unwrap();
        let code = match self {
            Self::Native => probe,
            Self::Node => zip(&[("index.js", NODE_ACTION.into()), ("probe", probe)]),
            Self::Python => zip(&[("__main__.py", PYTHON_ACTION.into()), ("probe", probe)]),
        };
        proxy.init_binary(&code).result();
    }
}

/// `bait` is the line that the bait printed. `control` runs the probe program outside the sandbox,
/// as the same user and with a writable `TMPDIR`, on the given argument, and returns its output.
/// It is not asked about the probes in `without_control`.
pub fn check(
    proxy: &Client,
    bait: &str,
    without_control: &[&str],
    mut control: impl FnMut(&str) -> String,
) {
    let names = SOURCE.split("  TRY(\"").skip(1);
    let names: Vec<&str> = names.map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(names.len() > 60, "the probes were not found: {names:?}");
    let mut faults = Vec::new();
    for name in names {
        let request = json!({ "try": name, "on": bait.trim() });
        let inside = proxy.run(request.clone()).result();
        if inside["worked"] != name.ends_with("-allowed") {
            faults.push(format!("{name} in the sandbox: {inside}"));
        }
        if !without_control.contains(&name) {
            let outside: Value = serde_json::from_str(&control(&request.to_string())).unwrap();
            if outside["worked"] != true {
                faults.push(format!("{name} as a control: {outside}"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
