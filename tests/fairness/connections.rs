//! Clients that send too little, to a proxy and to `trapeze dev`.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};

use crate::support::{Dev, Home, POLICY, Proxy, assert_contains};

const WEB: &str = "/api/v1/web/guest/default/page";

fn servers(home: &Home) -> (Proxy, Dev) {
    let dev = Home::new().with_app(
        POLICY,
        "web = true",
        &[("page", "exports.main = () => ({})")],
    );
    (home.action("function main() {}", &[]), dev.dev(&[]))
}

fn send(address: SocketAddr, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    let timeout = Duration::from_secs(50);
    stream.set_read_timeout(Some(timeout)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// All of a request but its last two bytes.
fn stalled(path: &str, bytes: usize) -> String {
    let head = format!("POST {path} HTTP/1.1\r\nHost: h\r\nConnection: close\r\n");
    let padding = " ".repeat(bytes - 2);
    format!("{head}Content-Type: application/json\r\nContent-Length: {bytes}\r\n\r\n{padding}")
}

/// The answer, which is empty if the connection has been closed.
fn finish(stream: &mut TcpStream, rest: &str) -> String {
    let (_, mut answer) = (stream.write_all(rest.as_bytes()), String::new());
    let error = stream.read_to_string(&mut answer).err().map(|it| it.kind());
    assert_ne!(error, Some(ErrorKind::WouldBlock), "it was kept open");
    answer
}

#[test]
fn silent_and_half_sent_connections_are_closed_but_not_for_a_freeze() {
    let home = Home::new();
    let ((proxy, dev), frozen) = (servers(&home), home.action("function main() {}", &[]));
    let mut interrupted = send(frozen.0, &stalled("/run", 10));
    frozen.request("GET", "/health", b"");
    kill(frozen.pid(), Signal::SIGSTOP).unwrap();
    let mut streams = Vec::new();
    for (address, path) in [(proxy.0, "/run"), (dev.address, WEB)] {
        streams.extend(["", "POST /", &stalled(path, 10)].map(|text| send(address, text)));
    }
    let thaw = || kill(frozen.pid(), Signal::SIGCONT).unwrap();
    let closing = std::thread::spawn(move || streams.iter_mut().map(|it| finish(it, "")).collect());
    let answers: Result<String, _> = closing.join();
    thaw();
    assert_eq!(answers.unwrap(), "");
    frozen.request("GET", "/health", b"");
    assert_contains(finish(&mut interrupted, "{}"), "200 OK");
}

#[test]
fn the_stalest_give_way_when_connections_or_their_bodies_are_too_many() {
    let home = Home::new();
    let (proxy, dev) = servers(&home);
    for (address, request, count, status) in [
        (proxy.0, stalled("/run", 2), 200, "200"),
        (proxy.0, stalled("/run", 1 << 20), 100, "200"),
        (dev.address, stalled(WEB, 1 << 20), 300, "401"),
    ] {
        // The exchange after each keeps the server in step, so that it hears them in order.
        let mut streams = Vec::from_iter((0..count).map(|_| {
            let stream = send(address, &request);
            finish(&mut send(address, &stalled("/", 2)), "{}");
            stream
        }));
        assert_contains(finish(&mut streams[count - 1], "{}"), status);
        assert_eq!(finish(&mut streams[0], "{}"), "");
    }
}
