//! Starting, checking and stopping a container.

use serde_json::json;

use crate::container::{Container, NOBODY, ROOT};
use crate::docker::{self, IMAGE};
use crate::support::{Home, Output, assert_contains, assert_lacks};

/// Runs `trapeze` in a new container whose profile also refuses these calls.
fn trapeze(subcommand: &str, refused: &[&str]) -> Output {
    let home = Home::new();
    let mut run = docker::run(&home, 256, refused);
    run.args(["--rm", "--timeout=60", "--entrypoint=trapeze"]);
    Output::of(run.args([IMAGE, subcommand]), b"")
}

/// Without this, every other test here could pass on terms that no invoker offers.
#[test]
fn the_container_has_dockers_restrictions() {
    let container = Container::start(&[]);
    let status = container.output(ROOT, &["cat", "/proc/1/status"]);
    // Docker's fourteen capabilities, less NET_RAW.
    assert_contains(&status, "CapBnd:\t00000000a80405fb\n");
    assert_contains(&status, "Seccomp:\t2\n");
    for user in [ROOT, NOBODY] {
        let mut unshare = container.command(user, &["unshare", "--user", "true"]);
        let refusal = Output::of(&mut unshare, b"").failure();
        assert_contains(refusal, "Operation not permitted");
    }
}

#[test]
fn the_doctor_finds_a_new_container_healthy() {
    let report = trapeze("doctor", &[]).success();
    assert_lacks(&report, "FAIL");
    for finding in [
        "the container's own",
        "private, and purged after each activation",
        "runs in the sandbox",
        "208 MB for each activation",
        "/var/lib/trapeze/store.db",
    ] {
        assert_contains(&report, finding);
    }
}

#[test]
fn the_doctor_leaves_a_running_proxy_alone() {
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init("const main = () => ({ mine: true });").result();
    let report = container.output(ROOT, &["trapeze", "doctor"]);
    assert_contains(report, "runs in the sandbox");
    for _ in 0..2 {
        assert_eq!(proxy.run(json!({})).result(), json!({ "mine": true }));
    }
}

#[test]
fn under_an_older_dockers_profile_the_proxy_refuses_to_start() {
    for (call, remedy) in [
        ("landlock_create_ruleset", "Docker 20.10.18 or later"),
        ("ptrace", "Docker 19.03 or later"),
        ("process_vm_readv", "allows process_vm_readv"),
    ] {
        assert_contains(trapeze("proxy", &[call]).failure(), remedy);
    }
}

#[test]
fn it_survives_a_pause_and_stops_when_asked() {
    let container = Container::start(&[]);
    let proxy = container.client();
    proxy.init("const main = (value) => value;").result();
    container.manage(&["pause"]).success();
    container.manage(&["unpause"]).success();
    assert_eq!(proxy.run(json!({ "n": 1 })).result(), json!({ "n": 1 }));
    container.manage(&["stop", "--time", "30"]).success();
    assert_eq!(container.inspect("{{.State.ExitCode}}"), "0");
}

#[test]
fn with_another_user_or_a_read_only_root_actions_get_another_scratch_directory() {
    const CODE: &str = "const fs = require('fs'), { store } = require('trapeze');
        const writes = (folder) => fs.promises.writeFile(`${folder}/x`, '', { flag: 'wx' }).then(() => true, () => false);
        async function main({ n }) {
            await store.put('n', n);
            return [await store.get('n'), await writes(process.env.TMPDIR), await writes('/tmp')];
        }";
    for flags in [
        "--user=1000:1000 --cap-drop=ALL --env=TRAPEZE_STATE_DIR=/var/tmp/state",
        "--read-only --tmpfs=/action --tmpfs=/tmp --tmpfs=/var/tmp --tmpfs=/var/lib/trapeze",
    ] {
        let container = Container::start(&flags.split(' ').collect::<Vec<_>>());
        let proxy = container.client();
        proxy.init(CODE).result();
        for n in 0..2 {
            let result = proxy.run(json!({ "n": n })).result();
            assert_eq!(result, json!([n, true, false]), "{flags}");
        }
    }
}
