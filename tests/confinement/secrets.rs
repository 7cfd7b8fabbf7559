//! G6 and G7: secrets stay out of the code's reach, and requests change no setting.

use serde_json::{Value, json};

use crate::control::unconfined_with;
use crate::support::{Home, Host, POLICY, Proxy, assert_contains, assert_lacks};

const KEY: &str = "the-deployment-key-of-this-test-0123456789";

/// Everything that the action can get at, as text.
const SNOOP: &str = "function main(params) {
    const fs = require('fs');
    const read = (file) => { try { return fs.readFileSync(file, 'latin1'); } catch (error) { return error.code; } };
    const descriptors = [...Array(64).keys()].filter((n) => { try { return fs.fstatSync(n).isFile(); } catch { return false; } });
    const seen = JSON.stringify([params.__ow_headers, process.env, process.argv, params.files.map(read), descriptors]);
    console.log(seen.slice(0, 20000));
    return { found: params.wanted.filter((hex) => seen.includes(Buffer.from(hex, 'hex').toString())).length };
}";

fn snoop_request(files: &Value, secrets: &[&str]) -> Value {
    let hex = |text: &&str| {
        text.bytes()
            .fold(String::new(), |all, byte| all + &format!("{byte:02x}"))
    };
    json!({ "files": files, "wanted": secrets.iter().map(hex).collect::<Vec<_>>() })
}

#[test]
fn no_variable_header_or_key_reaches_the_code_or_the_log() {
    let variables = [
        ("TRAPEZE_KEY", KEY),
        ("AWS_SECRET_ACCESS_KEY", "backend-secret"),
        ("__OW_API_KEY", "container-api-key"),
    ];
    let secrets = variables.map(|(_, secret)| secret);
    for host in Host::ALL {
        let home = Home::on(host).with_policy(POLICY);
        let mut token = home.command();
        token.envs(variables).args(["token", "--label", "user:bob"]);
        let token = crate::support::Output::of(&mut token, b"").success();
        let mut command = home.command();
        command.envs(variables);
        let proxy = Proxy::start(command, &[]);
        let init =
            json!({ "code": SNOOP, "main": "main", "env": { "__OW_API_KEY": "init-api-key" } });
        proxy.init_with(init).result();

        let secrets = [&secrets[..], &[&token, "init-api-key", "run-api-key"]].concat();
        let pids = [1, proxy.pid().as_raw()].map(|pid| pid.to_string());
        let processes = pids.iter().map(String::as_str).chain(["self"]);
        let files = processes
            .map(|pid| format!("/proc/{pid}/environ"))
            .collect();
        let mut value = snoop_request(&files, &secrets);
        value["__ow_headers"] = json!({ "authorization": format!("Bearer {token}") });
        let run = json!({ "value": value, "api_key": "run-api-key" });
        assert_eq!(proxy.post("/run", &run).result(), json!({ "found": 0 }));
        assert_contains(proxy.log(), "TRAPEZE_API");
        for secret in secrets {
            assert_lacks(proxy.log(), secret);
        }
    }
    let request = snoop_request(&json!([]), &secrets);
    let quiet = format!("console.log = () => {{}}; {SNOOP}");
    let outside = unconfined_with(&Home::new(), &variables, &quiet, &[request]);
    assert_eq!(outside, [json!({ "found": 3 })]);
}

#[test]
fn the_key_file_and_the_database_are_out_of_reach() {
    const WRITER: &str = "exports.main = () => require('trapeze').store.put('note', 'bobs-secret')";
    for host in Host::ALL {
        let home = Home::on(host).with_policy(POLICY);
        let writer = home.action(WRITER, &[]);
        writer.run_as(&home.bearer("user:bob"), json!({})).result();
        let key = std::fs::read_to_string(home.path("state/key")).unwrap();
        let files = ["key", "store.db", "store.db-wal"].map(|name| home.path("state").join(name));
        let request = snoop_request(&json!(files), &[key.trim(), "bobs-secret"]);

        let snoop = home.action(SNOOP, &[]);
        let inside = snoop.run_as(&home.bearer("user:eve"), request.clone());
        assert_eq!(inside.result(), json!({ "found": 0 }), "{host:?}");
        let quiet = format!("console.log = () => {{}}; {SNOOP}");
        let outside = unconfined_with(&home, &[], &quiet, &[request]);
        assert_eq!(outside, [json!({ "found": 2 })]);
    }
}

#[test]
fn no_setting_opens_a_secret_to_actions() {
    let home = Home::new().with_policy(POLICY);
    home.write("action.js", "function main() {}");
    home.bearer("admin");
    std::os::unix::fs::symlink("state", home.path("alias")).unwrap();
    for (option, value, reason) in [
        ("--read", ".", "could read the key"),
        ("--read", "alias", "could read the key"),
        ("--read", "state/key", "could read the key"),
        ("--read", "/proc/self", "would open /proc"),
        ("--read", "/", "would open /dev"),
        ("--read", "tmp", "holds other sandboxes' files"),
        ("--pass-env", "TRAPEZE_KEY", "never given to actions"),
    ] {
        let output = home.trapeze(&["run", "action.js", "--as", "admin", option, value]);
        assert_contains(output.failure(), reason);
    }
    let whole_folder = home.trapeze(&["run", ".", "--as", "admin"]);
    assert_contains(whole_folder.failure(), "could read the key");
}

#[test]
fn a_request_changes_no_setting() {
    const CODE: &str = "async function main({ file }) {
        const { TRAPEZE_API, TRAPEZE_POLICY, TMPDIR, GREETING } = process.env;
        const readable = require('fs').existsSync(file);
        return { label: await require('trapeze').label(), TRAPEZE_API, TRAPEZE_POLICY, TMPDIR, GREETING, readable };
    }";
    let home = Home::new().with_policy(POLICY);
    let open_policy = home.write("open.toml", "[labels]\n[auth]\nanonymous = true\n");
    let file = home.write("data/file", "");
    let overrides = json!({
        "TRAPEZE_POLICY": open_policy, "TRAPEZE_KEY": KEY, "TRAPEZE_READ": home.path("data"),
        "TRAPEZE_API": "http://127.0.0.1:1", "TRAPEZE_STORE": "sqlite://other.db", "TMPDIR": "/usr",
        "GREETING": "an ordinary variable",
    });
    let proxy = home.proxy(&[]);
    let init = json!({ "code": CODE, "main": "main", "env": overrides });
    proxy.init_with(init).result();

    assert_contains(proxy.run(overrides.clone()).error(200), "login");
    let mut forged = home.command();
    forged
        .env("TRAPEZE_KEY", KEY)
        .args(["token", "--label", "top"]);
    let forged = crate::support::Output::of(&mut forged, b"").success();
    let refused = proxy.run_as(&format!("Bearer {forged}"), overrides);
    assert_contains(refused.error(200), "token");

    let result = proxy.run_as(&home.bearer("user:eve"), json!({ "file": file }));
    let expected = json!({
        "label": "user:eve", "TRAPEZE_API": "http://127.0.0.1:7411", "TMPDIR": "/tmp",
        "GREETING": "an ordinary variable", "readable": false,
    });
    assert_eq!(result.result(), expected);
    assert!(!home.path("other.db").exists());
}
