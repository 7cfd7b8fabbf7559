//! An action that is not forked has several processes ready, which learn nothing while they wait.

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use nix::unistd::Pid;
use serde_json::json;

use crate::support::{Home, Host, Proxy, assert_lacks, eventually, kill_and_wait};
use crate::{distinct, mark, python_action};

/// The action's processes that are stopped.
fn paused(proxy: &Proxy) -> Vec<Pid> {
    let mut found = proxy.descendants();
    found.retain(|pid| {
        let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
        // One that stops for a moment while it loads is not in this call.
        read("status").contains("State:\tt") && read("syscall").starts_with("0 0x3 ")
    });
    found
}

fn until_full(proxy: &Proxy) -> Vec<Pid> {
    eventually("three are paused", || paused(proxy).len() == 3);
    paused(proxy)
}

#[test]
fn a_burst_is_served_by_processes_that_loaded_before_it() {
    let node = "const loaded = Date.now(); let runs = 0; exports.main = () => ({ value: [loaded, ++runs] })";
    let python = python_action(
        "began, runs = time.time() * 1000, []",
        "[began, runs.append(0) or len(runs)]",
    );
    for (code, host) in [(node, Host::USUAL), (&python, Host::NO_NAMESPACES)] {
        let home = Home::on(host);
        let proxy = home.action(code, &["--no-fork"]);
        for _ in 0..2 {
            until_full(&proxy);
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
            let values = [(); 3].map(|()| proxy.run(json!({})).result()["value"].take());
            assert_eq!(distinct(&values), 3);
            for value in values {
                assert!(
                    value[0].as_f64().unwrap() < now.as_millis() as f64,
                    "{value}"
                );
                assert_eq!(value[1], 1);
            }
        }
    }
}

#[test]
fn a_waiting_process_sees_nothing_of_the_activations_before_its_own() {
    const LOAD: &str = "import threading
seen = set()
def watch():
    while True:
        seen.update(os.listdir(os.environ['TMPDIR']))
        time.sleep(0.005)
threading.Thread(target=watch, daemon=True).start()
def leave():
    before = sorted(seen)
    open(os.environ['TMPDIR'] + '/secret', 'w').close()
    while not seen: time.sleep(0.005)
    time.sleep(0.05)
    return before";
    for host in [Host::USUAL, Host::NO_NAMESPACES] {
        let home = Home::on(host);
        let proxy = home.action(&python_action(LOAD, "leave()"), &[]);
        until_full(&proxy);
        for _ in 0..5 {
            assert_eq!(proxy.run(json!({})).result()["value"], json!([]));
        }
    }
}

#[test]
fn a_paused_process_that_dies_is_passed_over() {
    let home = Home::on(Host::NO_NAMESPACES);
    let code = python_action("", "open('/proc/self/limits').read()");
    let proxy = home.action(&code, &["--no-fork"]);
    let waiting = until_full(&proxy);
    let marks = Vec::from_iter(waiting.iter().copied().map(mark));
    kill_and_wait(waiting[1]);
    let served = [(); 5]
        .map(|()| proxy.run(json!({})).result().to_string())
        .concat();
    let has_served = marks.iter().map(|mark| served.contains(mark));
    assert_eq!(Vec::from_iter(has_served), [true, false, true]);
    assert_lacks(proxy.stderr(), "trapeze:");
}

#[test]
fn a_process_with_many_sockets_is_not_held() {
    let load = "import socket\nkept = [socket.socket() for _ in range(250)]";
    let home = Home::new();
    let proxy = home.action(&python_action(load, "len(kept)"), &["--no-fork"]);
    // That is long enough for the proxy to fill the reserve.
    std::thread::sleep(std::time::Duration::from_millis(1500));
    assert_eq!(paused(&proxy), []);
    assert_eq!(proxy.run(json!({})).result()["value"], 250);
}

#[test]
fn a_process_with_scratch_files_keeps_them_while_it_waits() {
    let load = "with open(file := os.environ['TMPDIR'] + '/own', 'x') as own: own.write(loaded)";
    let home = Home::new();
    let code = python_action(load, "open(file).read() == loaded");
    let proxy = home.action(&code, &["--no-fork"]);
    for _ in 0..3 {
        // That is long enough for the proxy to ask for a pause.
        std::thread::sleep(std::time::Duration::from_millis(300));
        assert_eq!(proxy.run(json!({})).result()["value"], true);
    }
}
