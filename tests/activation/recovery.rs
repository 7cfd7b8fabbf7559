//! Whichever of Trapeze's processes is killed, no sandboxed code lives on.

use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::support::{Home, Host, Proxy, assert_contains, eventually, is_alive};

const CODE: &str = "async function main({ hang }) {
    const fs = require('fs'), files = fs.readdirSync(process.env.TMPDIR);
    if (hang) {
        fs.writeFileSync(`${process.env.TMPDIR}/secret`, '');
        require('child_process').spawn('sleep', ['60'], { detached: true });
        console.log('hanging');
        await new Promise((done) => setTimeout(done, 60000));
    }
    return { files };
}";

fn supervisor(proxy: &Proxy) -> Pid {
    let traces_another = |pid: &Pid| {
        let status =
            |other| fs::read_to_string(format!("/proc/{other}/status")).unwrap_or_default();
        let line = format!("TracerPid:\t{pid}\n");
        proxy
            .descendants()
            .iter()
            .any(|other| status(other).contains(&line))
    };
    proxy
        .descendants()
        .into_iter()
        .find(traces_another)
        .unwrap()
}

#[test]
fn a_killed_supervisor_takes_the_activation_with_it_and_is_replaced() {
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(CODE, &[]);
        let client = *proxy;
        let hanging = std::thread::spawn(move || client.run(json!({ "hang": true })));
        eventually("the action hangs", || proxy.stdout().contains("hanging"));
        let processes = proxy.descendants();
        kill(supervisor(&proxy), Signal::SIGKILL).unwrap();

        assert_contains(hanging.join().unwrap().error(500), "The sandbox failed");
        eventually("its processes are gone", || !processes.iter().any(is_alive));
        assert_eq!(proxy.run(json!({})).result(), json!({ "files": [] }));
    }
}

#[test]
fn a_killed_proxy_leaves_no_process_and_no_scratch_file() {
    for host in Host::ALL {
        let home = Home::on(host);
        let mut proxy = home.action(CODE, &[]);
        let mut request = std::net::TcpStream::connect(proxy.0).unwrap();
        let body = json!({ "value": { "hang": true } }).to_string();
        let head = format!(
            "POST /run HTTP/1.1\r\nHost: action\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        std::io::Write::write_all(&mut request, (head + &body).as_bytes()).unwrap();
        eventually("the action hangs", || proxy.stdout().contains("hanging"));
        let work = fs::read_dir(home.path("tmp")).unwrap().next().unwrap();
        let secret = work.unwrap().path().join("scratch/secret");
        assert!(secret.exists());

        let processes = proxy.descendants();
        proxy.kill();
        eventually("its processes are gone", || !processes.iter().any(is_alive));
        assert!(!secret.exists());
        // The next proxy clears away the rest, and its own folder when it stops.
        drop(home.proxy(&[]));
        assert_eq!(fs::read_dir(home.path("tmp")).unwrap().count(), 0);
    }
}
