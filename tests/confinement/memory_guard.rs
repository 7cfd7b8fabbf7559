//! G10 where the kernel could kill the proxy for an action's memory.
//!
//! Each machine is a mount namespace with a made-up `/sys/fs/cgroup`, which takes no privilege.

use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::unistd::geteuid;
use serde_json::json;

use crate::support::{EVAL, Home, Host, Output, POLICY, Proxy, assert_contains};

/// A container of 256 MB on cgroup v2, and words for what may differ.
const CONTAINER: &str = r#"
    C=/sys/fs/cgroup; mount -t tmpfs tmpfs $C
    : > $C/cgroup.procs; echo 268435456 > $C/memory.max; echo 0 > $C/memory.oom.group
    fixed() { mount --bind -o ro "$1" "$1"; }
    score() { echo "$1" > /proc/$$/oom_score_adj; fixed /proc/$$/oom_score_adj; }
    shows() { echo "$2" > shown; mount --bind shown "$1"; }
    shows /proc/$$/cgroup 0::/
"#;

/// `trapeze`, with no capability, after `script` has changed the container.
fn within(home: &Home, script: &str) -> Command {
    let usual = home.command();
    let variables = usual
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    let script =
        format!("{CONTAINER}\n{script}\nexec setpriv --inh-caps=-all --ambient-caps=-all \"$@\"");
    let mut command = Command::new("unshare");
    command
        .env_clear()
        .envs(variables)
        .current_dir(home.path(""));
    command.args([
        "--map-current-user",
        "--keep-caps",
        "--mount",
        "sh",
        "-ec",
        &script,
        "sh",
    ]);
    command.arg(usual.get_program());
    if geteuid().is_root() {
        command
            .uid(home.host.sandbox_user())
            .gid(home.host.sandbox_user());
    }
    command
}

#[track_caller]
fn check(script: &str, verdict: &str, words: &str) {
    let home = Home::on(Host::NOT_ROOT);
    let output = Output::of(within(&home, script).arg("doctor"), b"");
    let line = output.stdout.lines().find(|line| line.contains(" raise  "));
    let line = line.unwrap_or_else(|| panic!("{script}: {output:#?}"));
    assert!(
        line.starts_with(verdict) && line.contains(words),
        "{script}: {line}"
    );
    assert_eq!(output.code, Some((verdict == "FAIL").into()), "{output:#?}");
}

#[test]
fn a_stock_container_and_a_plain_host_may_raise() {
    for script in ["", "score 500", "echo max > $C/memory.max; score 500"] {
        check(script, "ok", "and not the proxy");
    }
}

#[test]
fn killing_as_a_group_is_switched_off_or_raises_are_refused() {
    let group = "echo 1 > $C/memory.oom.group";
    check(group, "ok", "has cleared memory.oom.group");
    check(
        &format!("{group}; fixed $C"),
        "FAIL",
        "singleProcessOOMKill",
    );
    let below = "mkdir $C/own; echo 0 > $C/own/memory.oom.group; echo 0::/own > shown";
    check(
        &format!("{group}; {below}"),
        "FAIL",
        "memory.oom.group is set",
    );
}

#[test]
fn a_high_score_is_lowered_or_raises_are_refused() {
    check("echo 984 > /proc/$$/oom_score_adj", "ok", "from 984 to 0");
    check("score 984", "FAIL", "oom_score_adj is 984");
    check("score 501", "FAIL", "equal requests and limits");
}

#[test]
fn memory_that_no_kill_frees_is_bounded_or_raises_are_refused() {
    let scratch = |options| format!("mount -t tmpfs -o {options} tmpfs $TMPDIR");
    check(&scratch("size=32m,nr_inodes=8k"), "ok", "and not the proxy");
    check(&scratch("size=256m,nr_inodes=8k"), "FAIL", "is a tmpfs");
    check(&scratch("size=32m,nr_inodes=1m"), "FAIL", "is a tmpfs");
}

#[test]
fn a_killer_that_is_off_or_unknown_refuses_raises() {
    let first_version =
        "rm $C/*; mkdir $C/memory; : > $C/memory/cgroup.procs; echo 4:memory:/docker/id > shown";
    let off = format!("{first_version}; echo oom_kill_disable 1 > $C/memory/memory.oom_control");
    check(&off, "FAIL", "--oom-kill-disable");
    check("rm $C/*", "FAIL", "/sys/fs/cgroup cannot be read");
    check(
        "echo 2 > panic; mount --bind panic /proc/sys/vm/panic_on_oom",
        "FAIL",
        "vm.panic_on_oom",
    );
}

#[test]
fn a_template_that_could_be_killed_before_its_copy_is_not_kept() {
    const LARGE: &str = "const held = Buffer.alloc(130 << 20, 1); function main() { return { n: held.length >> 20 }; }";
    for (script, is_kept) in [
        ("echo 4000000000 > $C/memory.max; score 500", true),
        ("score 500", false),
    ] {
        let home = Home::on(Host::NOT_ROOT);
        let proxy = Proxy::start(within(&home, script), &[]);
        proxy.init(LARGE).result();
        for _ in 0..2 {
            assert_eq!(proxy.run(json!({})).result(), json!({ "n": 130 }));
        }
        match is_kept {
            true => assert!(
                !proxy.log().contains("before its copies"),
                "{}",
                proxy.log()
            ),
            false => assert_contains(proxy.log(), "before its copies"),
        }
    }
}

#[test]
fn where_the_whole_container_could_be_killed_nothing_is_raised() {
    let policy = format!("{POLICY}[actions.above]\nruns_at = 'admin'");
    let home = Home::on(Host::NOT_ROOT).with_policy(&policy);
    let bob = home.bearer("user:bob");
    let run = |name: &str| {
        let grouped = within(&home, "echo 1 > $C/memory.oom.group; fixed $C");
        let proxy = Proxy::start(grouped, &[]);
        proxy
            .init_with(json!({ "name": name, "code": EVAL }))
            .result();
        let code = "return [await refusal(t.raiseLabel('admin')), await t.label()]";
        proxy.run_as(&bob, json!({ "code": code }))
    };
    let asked = run("test").result();
    assert_contains(
        asked[0].to_string(),
        "denied: a raise is refused in this container",
    );
    assert_eq!(asked[1], "user:bob");
    assert_contains(run("above").error(200), "memory.oom.group");
}

#[test]
fn there_a_raise_is_free_only_until_a_one_way_request_is_made() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("http://{}", server.local_addr().unwrap());
    // It hangs up on the one request.
    std::thread::spawn(move || drop(server.accept()));
    let home = Home::on(Host::NOT_ROOT).with_policy(&format!(
        "edition = 2\n[labels]\nlow = ['high']\nhigh = []\n[actions.test]\nstarts_at = 'public'\n\
         [http.'{origin}']\naccepts = 'low'\nreplies = 'top'"
    ));
    let grouped = within(&home, "echo 1 > $C/memory.oom.group; fixed $C");
    let proxy = Proxy::start(grouped, &[]);
    proxy
        .init_with(json!({ "name": "test", "code": EVAL }))
        .result();
    let code = format!(
        "await t.raiseLabel('low'); await fetch('{origin}'); return [await refusal(t.raiseLabel('high')), await t.label()]"
    );
    let asked = proxy
        .run_as(&home.bearer("high"), json!({ "code": code }))
        .result();
    assert_contains(asked[0].to_string(), "a raise is refused in this container");
    assert_eq!(asked[1], "low");
}
