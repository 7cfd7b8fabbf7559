//! G2, G3 and G6 where no namespace helps: the sandbox alone stands between action and container.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::chown;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::container::{Container, NOBODY, ROOT};
use crate::probes::{self, Action, REFUSED_BY_DOCKER};
use crate::support::{Home, POLICY, assert_lacks, compile};

fn piped(mut command: Command) -> Child {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    piped.spawn().unwrap()
}

fn next_line(child: &mut Child) -> String {
    let mut line = String::new();
    // The child says no more until it is asked, so the buffer swallows nothing.
    let mut printed = BufReader::new(child.stdout.as_mut().unwrap());
    printed.read_line(&mut line).unwrap();
    line
}

fn check_probes(action: Action) {
    let home = Home::new();
    for source in ["tests/probes/bait.c", "tests/probes/probe.c"] {
        home.install(&compile(source));
    }
    fs::create_dir_all(home.path("bait/readable")).unwrap();
    for folder in ["bait", "bait/readable"] {
        chown(home.path(folder), Some(home.host.sandbox_user()), None).unwrap();
    }
    let volume = format!("--volume={}:/test", home.path("").display());
    let container = Container::start(&[&volume, "--env=TRAPEZE_READ=/test/bait/readable"]);
    let mut bait = piped(container.command(NOBODY, &["/test/bin/bait", "/test/bait"]));
    let targets = next_line(&mut bait);
    // One shell for all the controls, because entering a container is slow.
    let each =
        r#"while read -r request; do TMPDIR=/test/bait /test/bin/probe "$request" || echo; done"#;
    let mut controls = piped(container.command(NOBODY, &["sh", "-c", each]));

    let proxy = container.client();
    action.init(&proxy, probes::PROBE);
    probes::check(&proxy, &targets, &REFUSED_BY_DOCKER, |request| {
        writeln!(controls.stdin.as_ref().unwrap(), "{request}").unwrap();
        next_line(&mut controls)
    });
    assert!(controls.wait().unwrap().success());
    assert!(bait.wait().unwrap().success());
}

#[test]
fn a_native_action_is_confined() {
    check_probes(Action::Native);
}

#[test]
fn a_node_action_is_confined() {
    check_probes(Action::Node);
}

/// What the action's `main` returns when Node runs it outside the sandbox.
fn control(container: &Container, user: &str, code: &str, value: &Value) -> Value {
    let script = format!("{code}; main({value}).then((r) => console.log(JSON.stringify(r)))");
    serde_json::from_str(&container.output(user, &["node", "--eval", &script])).unwrap()
}

#[test]
fn the_containers_secrets_are_out_of_reach() {
    const SECRET: &str = "a-secret-of-more-than-thirty-two-bytes";
    const CODE: &str = "async function main({ files }) {
        const opens = (file) => { try { return require('fs').openSync(file) > 0; } catch { return false; } };
        if (process.env.TRAPEZE_API) await require('trapeze').store.put('so that there is', 'a store');
        return { opened: files.filter(opens), environment: JSON.stringify(process.env) };
    }";
    let home = Home::new().with_policy(POLICY);
    home.write("password", SECRET);
    let container = Container::start(&[
        &format!("--volume={}:/run/given:ro", home.path("").display()),
        "--env=TRAPEZE_POLICY=/run/given/policy.toml",
        &format!("--env=TRAPEZE_KEY={SECRET}"),
        &format!("--env=DATABASE_PASSWORD={SECRET}"),
        &format!("--env=__OW_API_KEY={SECRET}"),
    ]);
    let proxy = container.client();
    proxy.init(CODE).result();

    // The first three are open to every user, so only the sandbox can explain a refusal.
    let files = json!({ "files": [
        "/run/given/password",
        "/run/given/policy.toml",
        "/proc/1/cmdline",
        "/var/lib/trapeze/store.db",
        "/etc/shadow",
    ] });
    let token = container.output(ROOT, &["trapeze", "token", "--label", "admin"]);
    let inside = proxy.run_as(&format!("Bearer {token}"), files.clone());
    assert_lacks(&inside.text, SECRET);
    assert_eq!(inside.result()["opened"], json!([]));
    assert_lacks(container.log_of(1).concat(), SECRET);

    let outside = control(&container, ROOT, CODE, &files);
    assert_eq!(outside["opened"], files["files"]);
    assert_eq!(outside.to_string().matches(SECRET).count(), 3);

    // The proxy's environment holds all three, and not even root in the container may read it.
    let environment = json!({ "files": ["/proc/self/environ", "/proc/1/environ"] });
    let inside = proxy.run_as(&format!("Bearer {token}"), environment.clone());
    assert_eq!(inside.result()["opened"], json!([]));
    let outside = control(&container, ROOT, CODE, &environment);
    assert_eq!(outside["opened"], json!(["/proc/self/environ"]));
}

#[test]
fn port_8080_is_out_of_reach() {
    const CODE: &str = "async function main({ hosts }) {
        const status = (host) => fetch(`http://${host}:8080/`).then((r) => r.status, (e) => e.cause.code);
        return Promise.all(hosts.map(status));
    }";
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init(CODE).result();
    let hosts = json!({ "hosts": ["127.0.0.1", "127.0.0.2", "[::ffff:127.0.0.1]"] });
    let outside = control(&container, NOBODY, CODE, &hosts);
    assert_eq!(outside, json!([404, 404, 404]));
    let inside = proxy.run(hosts).result();
    assert_eq!(inside, json!(["EACCES", "EACCES", "EACCES"]));
}
