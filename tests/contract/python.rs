//! Python actions, as the tests of OpenWhisk's Python runtime expect them.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Home, Output, assert_contains, assert_lacks, tar_gz, zip};
use crate::{archive_result, logs, quiet_result, source_result};

#[test]
fn parameters_variables_and_output_make_the_round_trip() {
    const CODE: &str = "import os, sys
greeting = os.environ['GREETING']
print('loading')
def niam(args):
    print('❄ out', end='')
    print('❄ err', file=sys.stderr)
    return [args, greeting, os.environ['__OW_ACTIVATION_ID'], 'python' in sys.executable]
if __name__ == '__main__':
    raise SystemExit('run as a program')";
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let init = json!({ "code": CODE, "main": "niam", "env": { "GREETING": "hello" } });
    proxy.init_with(init).result();
    for value in [
        json!({ "text": "❄ ☃", "long": "x".repeat(500_000) }),
        json!([1, null]),
    ] {
        let result = proxy.post("/run", &json!({ "value": value, "activation_id": "a1" }));
        assert_eq!(result.result(), json!([value, "hello", "a1", true]));
    }
    assert_eq!(
        logs(&proxy, 2),
        ["loading\n❄ out\n❄ out\n", "❄ err\n❄ err\n"]
    );
}

#[test]
fn source_is_recognised_however_it_begins_or_was_saved() {
    for code in [
        "def main(args):\n    return {'ok': True}",
        "\u{feff}# -*- coding: utf-8 -*-\r\ndef main(args):\r\n    return {'ok': True}\r\n",
        "#!/usr/bin/env python\ndef main(args):\n    return {'ok': True}",
        "OK = {'ok': True}\n\nasync def main(args):\n    return OK",
        // This stays a native action.
        "#!/usr/bin/python3\ndef main():\n    print('{\"ok\": true}')\nmain()",
    ] {
        assert_eq!(source_result(code), json!({ "ok": true }), "{code}");
    }
}

#[test]
fn an_exception_is_the_result_and_its_traceback_is_logged() {
    let home = Home::new();
    let proxy = home.action("def main(args):\n    return eval(args['code'])", &[]);
    let error = |code: &str| proxy.run(json!({ "code": code })).body["error"].take();
    assert_eq!(error("1 / 0"), "division by zero");
    assert_contains(proxy.stderr(), "__main__.py\", line 2, in main");
    assert_lacks(proxy.stderr(), "_runner");
    assert_eq!(error("{'error': 'sorry'}"), "sorry");
    for (code, text) in [
        ("None", "did not return a dictionary"),
        ("'text'", "did not return a dictionary"),
        (
            "{'a': {1}}",
            "cannot be turned into JSON: Object of type set",
        ),
        ("[float('nan')]", "cannot be turned into JSON"),
    ] {
        assert_contains(error(code).to_string(), text);
    }
    assert_eq!(proxy.run(json!({ "code": "[1]" })).result(), json!([1]));
}

#[test]
fn code_that_does_not_load_is_refused_with_the_cause() {
    let requirements = zip(&[
        ("__main__.py", "import absent"),
        ("requirements.txt", "absent"),
    ]);
    let no_packages = zip(&[("__main__.py", ""), ("virtualenv/pyvenv.cfg", "")]);
    let other_version = zip(&[
        ("__main__.py", "import a"),
        ("virtualenv/lib/python2.7/site-packages/b.py", ""),
    ]);
    for (code, cause) in [
        (&b"def main(args):\n  return 10 +"[..], "SyntaxError"),
        (
            b"import absent\ndef main(args): pass",
            "No module named 'absent'",
        ),
        (
            b"def other(args): pass",
            "Action entrypoint 'main' is not a function.",
        ),
        (&requirements, "does not install requirements.txt"),
        (&no_packages, "Invalid virtualenv"),
        (
            &other_version,
            "python2.7/site-packages was made for another version",
        ),
    ] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let refusal = match code.starts_with(b"PK") {
            true => proxy.init_binary(code),
            false => proxy.init(str::from_utf8(code).unwrap()),
        };
        assert_contains(refusal.error(502), cause);
        assert_eq!(proxy.markers(), 1);
    }
}

#[test]
fn an_archive_brings_its_own_modules_files_and_packages() {
    const MAIN: &str = "from helper import text\nimport packaged, linked\ndef niam(args): return [text, open('data.txt').read(), packaged.own, linked.own]";
    for packages in [
        "virtualenv/lib/python3.9/site-packages",
        "virtualenv/Lib/site-packages",
    ] {
        let names =
            ["packaged.py", "more.pth", "more/linked.py"].map(|it| format!("{packages}/{it}"));
        let files = [
            ("__main__.py", MAIN),
            ("helper.py", "text = 'helper'"),
            ("data.txt", "data"),
            (&names[0], "own = True"),
            (&names[1], "more"),
            (&names[2], "own = True"),
        ];
        for archive in [zip(&files), tar_gz(&files)] {
            assert_eq!(
                archive_result("niam", &archive),
                json!(["helper", "data", true, true])
            );
        }
    }
}

#[test]
fn a_real_virtual_environment_works_and_its_bytecode_counts() {
    // The source is changed after it is compiled, with its size and time kept. So the result shows which was used.
    const SCRIPT: &str = r#"set -e
        mkdir code; cd code
        /usr/bin/python3 -m venv --without-pip virtualenv
        file=$(echo virtualenv/lib/*/site-packages)/packaged.py
        echo "used = 'bytecode'" > $file; touch -d @1700000001 $file
        /usr/bin/python3 -m compileall -q $file
        echo "used = 'a source'" > $file; touch -d @1700000001 $file
        printf 'import packaged\ndef main(args): return [packaged.used]' > __main__.py
        TZ=Asia/Tokyo zip -qry ../exact.zip .
        TZ=UTC zip -qryX ../even.zip .
        tar czf ../code.tar.gz ."#;
    let home = Home::new();
    Output::of(
        Command::new("sh")
            .args(["-c", SCRIPT])
            .current_dir(home.path("")),
        b"",
    )
    .success();
    for code in ["code", "exact.zip", "even.zip", "code.tar.gz"] {
        let result: Value = serde_json::from_str(&home.trapeze(&["run", code]).success()).unwrap();
        assert_eq!(result, json!(["bytecode"]), "{code}");
    }
    let home = home.with_app(
        crate::support::POLICY,
        "[actions.packed]\ncode = '../code'",
        &[],
    );
    assert_eq!(
        home.dev(&[]).invoke("admin", "packed", json!({})),
        json!(["bytecode"])
    );
}

#[test]
fn a_native_script_can_import_trapeze_too() {
    let home = Home::new();
    let script = "#!/usr/bin/python3\nimport json, trapeze\nprint(json.dumps([trapeze.label()]))";
    assert_eq!(quiet_result(&home.action(script, &[])), json!(["public"]));
}
