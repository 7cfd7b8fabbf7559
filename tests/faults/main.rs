//! After each fault there is a clear error, the next activation succeeds, and no acknowledged write is lost.
#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod database;
mod disk;
mod endless;
mod signals;
mod small_disk;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use support::{Client, Proxy, Reply, descendants_of, eventually, is_alive};

const WRITER: &str = include_str!("writer.js");

fn run(client: Client, js: &str) -> Reply {
    client.run(json!({ "js": js }))
}

/// The keys that the action has been told are stored.
fn acknowledged(proxy: &Proxy) -> Vec<String> {
    let log = proxy.stdout();
    let whole_lines = log.rsplit_once('\n').unwrap_or_default().0.lines();
    let keys = whole_lines.filter_map(|line| line.strip_prefix("stored "));
    keys.map(String::from).collect()
}

fn wait_for_more_writes(proxy: &Proxy) {
    let before = acknowledged(proxy).len();
    eventually("it writes", || acknowledged(proxy).len() > before + 3);
}

#[track_caller]
fn assert_kept(reader: &Proxy, keys: &[String]) {
    assert!(!keys.is_empty());
    let lost = run(**reader, &format!("return lost({})", json!(keys)));
    assert_eq!(lost.result(), json!([]));
}

/// Stops `root` and all under it, and returns them, parents first.
fn stop_tree(root: Pid) -> Vec<Pid> {
    let mut stopped = Vec::new();
    // Again, for those that were born meanwhile.
    loop {
        let mut tree = [vec![root], descendants_of(root)].concat();
        tree.retain(|pid| !stopped.contains(pid));
        if tree.is_empty() {
            return stopped;
        }
        signal_all(&tree, Signal::SIGSTOP);
        stopped.extend(tree);
    }
}

/// None of them gets to see another die.
fn kill_tree(root: Pid) {
    let tree = stop_tree(root);
    signal_all(tree.iter().rev(), Signal::SIGKILL);
    eventually("they are gone", || !tree.iter().any(is_alive));
}

fn signal_all<'a>(processes: impl IntoIterator<Item = &'a Pid>, signal: Signal) {
    for pid in processes {
        // It may have exited.
        let _ = kill(*pid, signal);
    }
}
