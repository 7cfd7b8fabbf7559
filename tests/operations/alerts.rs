//! `trapeze audit --follow`, with a webhook.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::support::{Running, assert_contains, assert_lacks, eventually};
use crate::{Action, BOB, events, home};

const REFUSAL: &str = "await refusal(t.raiseLabel('public'))";

/// Gives the body of the next request.
fn answer(listener: &TcpListener, status: u16) -> Value {
    let mut accepted = None;
    eventually("the webhook is called", || {
        accepted = listener.accept().ok();
        accepted.is_some()
    });
    let mut stream = BufReader::new(accepted.unwrap().0);
    let head = (&mut stream)
        .lines()
        .map(|line| line.unwrap().to_lowercase());
    let head: Vec<_> = head.take_while(|line| !line.is_empty()).collect();
    let length = head
        .iter()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.unwrap().parse().unwrap()];
    stream.read_exact(&mut body).unwrap();
    write!(
        stream.get_mut(),
        "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"
    )
    .unwrap();
    serde_json::from_slice(&body).unwrap()
}

#[test]
fn each_new_event_is_posted_until_it_is_accepted_and_then_never_again() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let home = home("");
    let action = Action::new(&home, "shop", &[]);
    action.run(BOB, "old", REFUSAL);
    events(&home, &[], 1);

    let url = format!("http://{}/hook-secret", listener.local_addr().unwrap());
    let mut follow = home.command();
    follow
        .args(["audit", "--follow", "--kind", "refused"])
        .env("TRAPEZE_WEBHOOK", url)
        .env(
            "HTTP_PROXY",
            format!("http://127.0.0.1:{}", crate::support::free_port()),
        );
    let (follower, _) = Running::start(&mut follow, "posting new events");
    action.proxy.run(json!({})).error(200);
    action.run(BOB, "first", REFUSAL);
    let refused = answer(&listener, 500);
    assert_eq!(refused["text"], "Trapeze's audit: 1 refused");
    assert_eq!(
        refused["events"],
        json!(events(&home, &["--activation", "first"], 1))
    );
    assert_eq!(answer(&listener, 204), refused);

    action.run(BOB, "second", REFUSAL);
    assert_eq!(
        answer(&listener, 200)["events"],
        json!(events(&home, &["--activation", "second"], 1))
    );
    assert_contains(follower.log(), "it answered 500");
    assert_lacks(follower.log(), "hook-secret");
}

#[test]
fn a_webhook_elsewhere_needs_tls() {
    let said = home("").trapeze(&["audit", "-f", "--webhook", "ftp://localhost/secret"]);
    let said = said.failure();
    assert_contains(&said, "must be an HTTPS URL");
    assert_lacks(said, "secret");
}
