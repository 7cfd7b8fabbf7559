//! G1 and G3 for an action's own servers: their ports and names belong to one activation.

use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::Stdio;
use std::{fs, thread};

use serde_json::{Value, json};

use crate::support::{Home, Host, Output, assert_contains, eventually, free_port, python};

const CODE: &str = include_str!("sockets.py");

fn bare(request: &Value) -> Value {
    let output = Output::of(
        python()
            .env("TMPDIR", "/")
            .args(["-c", CODE, &request.to_string()]),
        b"",
    );
    serde_json::from_str(&output.success()).unwrap()
}

/// The host's path for the file that a listener has made in one of this home's scratch directories.
fn socket_file(home: &Home) -> PathBuf {
    let folders = fs::read_dir(home.path("tmp")).unwrap();
    let mut files = folders.map(|folder| folder.unwrap().path().join("scratch/socket"));
    files.find(|file| file.exists()).unwrap()
}

#[test]
fn no_outsider_can_reach_a_listener_or_notice_its_address() {
    for host in Host::ALL {
        let (home, port) = (Home::on(host), free_port());
        let until = home.write("signals/begin", "").with_file_name("end");
        let server = home.action(CODE, &["--read", "signals"]);
        let neighbour = home.action(CODE, &[]);
        thread::scope(|scope| {
            let serve = json!({ "do": "serve", "port": port, "until": until });
            let serving = scope.spawn(|| server.run(serve).result());
            eventually("it listens", || server.stderr().contains("listening"));
            let knock = json!({ "do": "knock", "port": port, "path": socket_file(&home) });
            let nothing_there = json!([[false, false, false], ["worked", "worked"]]);
            assert_eq!(bare(&knock), nothing_there, "{host:?}");
            assert_eq!(neighbour.run(knock).result(), nothing_there, "{host:?}");
            fs::write(&until, "").unwrap();
            assert_eq!(serving.join().unwrap(), json!([false, false, false]));
        });
    }
}

/// This is also the control of the test above.
#[test]
fn an_outsiders_listener_is_neither_reached_nor_in_the_way() {
    let (outside, port) = (Home::new(), free_port());
    let (path, until) = (outside.path("socket"), outside.path("end"));
    let serve = json!({ "do": "serve", "port": port, "path": path, "until": until });
    let mut server = python();
    server.args(["-c", CODE, &serve.to_string()]);
    let server = server.stdout(Stdio::piped()).spawn().unwrap();
    let knock = json!({ "do": "knock", "port": port, "path": path });
    eventually("it listens", || {
        bare(&knock)[0] == json!([true, true, true])
    });
    assert_eq!(bare(&knock)[1], json!(["EADDRINUSE", "EADDRINUSE"]));
    for host in Host::ALL {
        let result = Home::on(host).action(CODE, &[]).run(knock.clone()).result();
        assert_eq!(result, json!([[false, false, false], ["worked", "worked"]]));
    }
    fs::write(until, "").unwrap();
    let printed = server.wait_with_output().unwrap().stdout;
    assert_contains(String::from_utf8_lossy(&printed), "[true, true, true]");
}

#[test]
fn no_datagram_leaves() {
    let outsider = UdpSocket::bind("127.0.0.1:0").unwrap();
    outsider.set_nonblocking(true).unwrap();
    let address = outsider.local_addr().unwrap();
    let send = json!({ "do": "send", "port": address.port() });
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(CODE, &[]);
        assert_eq!(
            proxy.run(send.clone()).result(),
            json!(["EACCES", "EACCES", "EACCES"])
        );
        assert_contains(proxy.stderr(), &format!("(UDP to {address})"));
    }
    assert!(outsider.recv(&mut [0]).is_err());
    assert_eq!(bare(&send), json!(["worked", "worked", "worked"]));
    for _ in 0..4 {
        eventually("each arrives", || outsider.recv(&mut [0]).is_ok());
    }
}

#[test]
fn ports_do_not_depend_on_earlier_activations() {
    const FORKED: &str = "const net = require('net'), { once } = require('events');
    async function main({ count }) {
        const servers = Array.from({ length: count }, () => net.createServer().listen(0));
        const client = net.connect(servers[0].address().port, '127.0.0.1');
        await once(client, 'connect');
        return [servers[0].address().port, client.localPort];
    }";
    for code in [CODE, FORKED] {
        let home = Home::on(Host::NO_NAMESPACES);
        let proxy = home.action(code, &[]);
        for count in [1, 7, 1] {
            let ports = proxy.run(json!({ "do": "ports", "port": 0, "count": count }));
            assert_eq!(ports.result(), json!([32768, 49152]));
        }
    }
}

#[test]
fn a_listener_cannot_take_the_shims_addresses_or_exhaust_the_supervisor() {
    let (home, port) = (Home::new(), free_port());
    let proxy = home.action(CODE, &["--allow-tcp", &format!("localhost:{port}")]);
    let result = proxy.run(json!({ "do": "usurp", "port": port })).result();
    assert_eq!(
        result,
        json!(["EADDRINUSE", "EADDRNOTAVAIL", "EMFILE", 256])
    );
    let line = "may not listen on \"0.0.0.0:7411\"; use a loopback address";
    assert_contains(proxy.stderr(), line);
}
