//! Files as editors on Windows and elsewhere save them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use crate::support::{Home, Output, assert_contains, tar_gz, zip};

const NODE: &str = "// A comment.\nexports.main = () => [`é\n`];\n";
const SCRIPT: &str = "#!/bin/sh\nif true; then\n  printf '%s\\n' '[\"é\\n\"]'\nfi\n";

fn expected() -> Value {
    json!(["é\n"])
}

fn with_other_line_ends(text: &str) -> [String; 4] {
    let crlf = text.replace('\n', "\r\n");
    let marked = [text, &crlf].map(|text| format!("\u{feff}{text}"));
    let [first, second] = marked;
    [crlf, first, second, text.replace('\n', "\r")]
}

/// With a byte-order mark, CRLF, both, or CR; then in UTF-16 of each byte order.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let texts = with_other_line_ends(text);
    let utf16 = [u16::to_le_bytes, u16::to_be_bytes]
        .map(|order| texts[2].encode_utf16().flat_map(order).collect());
    texts.map(Vec::from).into_iter().chain(utf16).collect()
}

#[track_caller]
fn printed(output: Output) -> Value {
    serde_json::from_str(&output.success()).unwrap()
}

#[test]
fn code_sent_as_text_may_have_a_mark_and_any_line_ends() {
    for code in [NODE, SCRIPT].into_iter().flat_map(with_other_line_ends) {
        let home = Home::new();
        let result = home.action(&code, &[]).run(json!({})).result();
        assert_eq!(result, expected(), "{code:?}");
    }
}

#[test]
fn an_actions_file_may_be_saved_in_any_way() {
    let module = "export const main = () => ['é\\n'];\n";
    let home = Home::new();
    for bytes in [NODE, module, SCRIPT].into_iter().flat_map(as_saved) {
        home.write("action", &bytes);
        assert_eq!(printed(home.trapeze(&["run", "action"])), expected());
    }
}

#[test]
fn a_script_in_an_archive_may_be_saved_in_any_way_and_so_may_its_helpers() {
    let home = Home::new();
    let scripts = as_saved("#!/bin/sh\nbin/helper\n").into_iter();
    for (exec, helper) in scripts.zip(as_saved(SCRIPT)) {
        home.write("a.tgz", tar_gz(&[("exec", exec), ("bin/helper", helper)]));
        assert_eq!(printed(home.trapeze(&["run", "a.tgz"])), expected());
    }
}

#[test]
fn a_package_and_its_manifest_may_be_saved_in_any_way() {
    let home = Home::new();
    let manifests = as_saved("{\n\"main\": \"start.js\"\n}\n").into_iter();
    for (manifest, start) in manifests.zip(as_saved(NODE)) {
        let files = [("package.json", manifest), ("start.js", start)];
        home.write("a.zip", zip(&files));
        assert_eq!(printed(home.trapeze(&["run", "a.zip"])), expected());
    }
}

#[test]
fn data_files_keep_every_byte() {
    let code = "exports.main = () => [...require('fs').readFileSync('data.json')];";
    let home = Home::new();
    for data in as_saved("[\n]\n") {
        home.write("app/index.js", code);
        home.write("app/data.json", &data);
        assert_eq!(printed(home.trapeze(&["run", "app"])), json!(data));
    }
}

#[test]
fn source_in_a_legacy_code_page_is_refused_with_its_line() {
    let home = Home::new();
    home.write("action.js", b"// One.\nconst main = () => ['caf\xe9'];");
    let error = home.trapeze(&["run", "action.js"]).failure();
    assert_contains(error, "line 2 is not UTF-8");
}

#[test]
fn a_policy_and_a_parameter_file_may_be_saved_in_any_way() {
    let home = Home::new();
    home.write("echo.sh", "#!/bin/sh\ncat");
    let policies = as_saved("# One label.\n[labels]\n\"café\" = []\n").into_iter();
    for (policy, parameters) in policies.zip(as_saved("{\n\"word\": \"é\"\n}\n")) {
        home.write("policy.toml", policy);
        home.write("p.json", parameters);
        let output = home.trapeze(&["run", "echo.sh", "--as", "café", "-P", "p.json"]);
        assert_eq!(printed(output), json!({ "word": "é" }));
    }
}

#[test]
fn utf16_is_recognised_without_its_mark() {
    let home = Home::new();
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let units = "[labels]\n\"café\" = []\n".encode_utf16();
        home.write("policy.toml", units.flat_map(order).collect::<Vec<_>>());
        assert_contains(home.trapeze(&["policy", "check"]).success(), "café");
    }
}

#[test]
fn a_request_may_have_a_mark_and_its_base64_may_be_wrapped() {
    let encoded = BASE64_STANDARD.encode(zip(&[("exec", SCRIPT)]));
    let lines: Vec<_> = encoded.as_bytes().chunks(76).collect();
    let code = String::from_utf8(lines.join(&b"\r\n"[..])).unwrap();
    let init = json!({ "value": { "code": code, "binary": true } });
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let post = |route, body| proxy.request("POST", route, format!("\u{feff}{body}").as_bytes());
    post("/init", init).result();
    assert_eq!(post("/run", json!({})).result(), expected());
}
