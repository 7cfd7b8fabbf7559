//! The proxy, its supervisor and the action are all paused, or all killed, as a container is.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::{sleep, spawn};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{Home, Host, Proxy, assert_contains, deadline_in, eventually};
use crate::{
    WRITER, acknowledged, assert_kept, kill_tree, run, signal_all, stop_tree, wait_for_more_writes,
};

const HOSTS: [Host; 2] = [Host::USUAL, Host::NO_NAMESPACES];

fn pause(proxy: &Proxy, time: Duration) {
    let tree = stop_tree(proxy.pid());
    sleep(time);
    signal_all(tree.iter().rev(), Signal::SIGCONT);
}

#[test]
fn a_pause_between_activations_or_in_one_changes_no_result() {
    const WORK: &str = "for (let n = 0; n < 20; n++) { await write(); shell('mkdir a; rmdir a'); }";
    for host in HOSTS {
        let home = Home::on(host);
        let proxy = home.action(WRITER, &[]);
        let client = *proxy;
        for _ in 0..3 {
            run(client, "await write()").result();
            // At once, while the next process is being made.
            pause(&proxy, Duration::from_millis(20));
        }
        let working = spawn(move || run(client, WORK));
        while !working.is_finished() {
            pause(&proxy, Duration::from_millis(5));
            sleep(Duration::from_millis(20));
        }
        working.join().unwrap().result();
        assert_eq!(acknowledged(&proxy).len(), 23);
        assert_kept(&proxy, &acknowledged(&proxy));
    }
}

/// The supervisor makes each socket, so many of these pauses find it handing one over.
#[test]
fn a_pause_never_gives_the_action_a_wrong_descriptor() {
    const SOCKETS: &str = "#!/usr/bin/python3
import _socket, os
numbers = set()
for _ in range(3000):
    number = _socket.socket().detach()
    numbers.add(number)
    os.close(number)
print([len(numbers)])";
    let home = Home::new();
    let proxy = home.action(SOCKETS, &[]);
    let client = *proxy;
    let working = spawn(move || client.run(json!({})));
    while !working.is_finished() {
        pause(&proxy, Duration::from_millis(1));
        sleep(Duration::from_millis(5));
    }
    assert_eq!(working.join().unwrap().result(), json!([1]));
}

#[test]
fn a_pause_past_the_deadline_ends_that_activation_alone() {
    const TIME: Duration = Duration::from_secs(2);
    let home = Home::new();
    let proxy = home.action(WRITER, &[]);
    let client = *proxy;
    run(client, "await write()").result();
    let js = "await write(); await sleep(60000)";
    let request = json!({ "value": { "js": js }, "deadline": deadline_in(TIME) });
    let working = spawn(move || client.post("/run", &request));
    eventually("it is under way", || {
        acknowledged(&proxy).len() == 2 || working.is_finished()
    });
    pause(&proxy, TIME);
    assert_contains(working.join().unwrap().error(200), "time limit");
    assert_kept(&proxy, &acknowledged(&proxy));
}

/// In `activation/recovery.rs` the proxy dies alone, and its supervisor purges.
#[test]
fn when_all_are_killed_at_once_the_next_start_purges_the_scratch_directory() {
    const WORK: &str =
        "shell('mkdir shut; echo secret > shut/file; chmod 0 shut'); for (;;) await write();";
    for host in [Host::NOT_ROOT, Host::NO_NAMESPACES] {
        let home = Home::on(host);
        let proxy = home.action(WRITER, &[]);
        let body = json!({ "value": { "js": WORK } }).to_string();
        let mut caller = TcpStream::connect(proxy.0).unwrap();
        let length = body.len();
        write!(
            caller,
            "POST /run HTTP/1.0\r\nContent-Length: {length}\r\n\r\n{body}"
        )
        .unwrap();
        wait_for_more_writes(&proxy);
        kill_tree(proxy.pid());
        assert_eq!(caller.read(&mut [0]).unwrap_or(0), 0);

        let work = fs::read_dir(home.path("tmp")).unwrap().next().unwrap();
        let work = work.unwrap().path();
        assert!(work.join("scratch/shut").exists());
        let next = home.action(WRITER, &[]);
        assert!(!work.exists());
        assert_kept(&next, &acknowledged(&proxy));
    }
}
