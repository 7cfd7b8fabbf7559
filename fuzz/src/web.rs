//! What leads to the web: requests, TLS and DNS, for the shim and for a warm-up's stand-in.

use std::net::SocketAddr;

use percent_encoding::percent_decode_str;
use tokio::net::{UnixDatagram, UnixStream};
use trapeze_adapters::{NAME_SERVER, NAME_SERVER_BY_UDP, StandIn};
use trapeze_policy::{Origin, Scheme};

use crate::input::{fields, has, replaced, text};
use crate::shim::http::{Answer, framed};
use crate::shim::server::Server;
use crate::shim::{API, HIDDEN, POLICY, Session, Shim, as_alice, with_policy};
use crate::target::Check;

/// Every name resolves to this address.
const ANY_SERVER: [u8; 4] = [198, 18, 0, 1];

/// Makes a target that works in a process without a request, which leaves nothing in the store.
fn while_loading(check: impl Fn(Session<'_>, &[u8]) -> bool + 'static) -> impl Check {
    let shim = Shim::new();
    move |input: &[u8]| {
        let is_safe = !has(input, &HIDDEN[..12]);
        is_safe && check(Session::new(&shim, shim.new_context().context()), input)
    }
}

/// The input is a request, in which `ORIGIN` stands for the one server that the policy lists. That server gets
/// only what `allow` lists, with the policy's login, which the answer does not show.
pub fn http_request() -> impl Check {
    as_alice(|session, input| {
        let answer = ask_the_web(session, input);
        assert_got_only_what_is_allowed(&session.shim.server);
        answer.is_success()
    })
}

/// The fields are a request as for [`http_request`], whose reply is hidden, and any text if it is to follow a raise.
/// The server gets only what `allow` lists, and the code hears nothing from it.
pub fn one_way_request() -> impl Check {
    let exchange = "accepts = \"org:{org}\"\nreplies = \"sender\"";
    let one_way = "accepts = \"admin:{org}\"\nreplies = \"top\"";
    with_policy(POLICY.replace(exchange, one_way), |shim, input| {
        let [request, raise] = fields(input);
        let answer = shim.as_user("alice", |session| {
            if !raise.is_empty() {
                let label = br#"{"label": "admin:alice"}"#;
                assert!(
                    session
                        .request(API, "POST /v1/label", b"", label)
                        .is_success()
                );
            }
            ask_the_web(session, request)
        })?;
        let sent = assert_got_only_what_is_allowed(&shim.server);
        let is_accepted = answer.status == 202 && has(request, "ORIGIN");
        if is_accepted {
            assert!(sent > 0 && (answer.body.is_empty() || answer.json()["accepted"] == true));
        }
        assert!(sent == 0 || answer.status != 200);
        Some(is_accepted)
    })
}

fn ask_the_web(session: &Session<'_>, input: &[u8]) -> Answer {
    let server = &session.shim.server;
    let peer = match has(input, "ORIGIN") {
        true => server.address,
        false => (ANY_SERVER, 80).into(),
    };
    let request = framed(&replaced(input, "ORIGIN", &server.address.to_string()));
    // While it has something left to read, the shim does not take the end of the stream for a client that left.
    let answer = session.send(peer, [&[&request[..], b"\r\n"].concat()[..]]);
    Answer::first_of(&answer, &request)
}

/// Examines the requests that the server has got since the last time, and counts them.
fn assert_got_only_what_is_allowed(server: &Server) -> usize {
    let requests = server.take_requests();
    for sent in &requests {
        let path = percent_decode_str(sent.uri().path()).decode_utf8().unwrap();
        let parts = Vec::from_iter(path.strip_prefix("/open").unwrap().split(['/', '\\', ';']));
        assert!(parts[0].is_empty() && !parts.iter().any(|it| it.trim() == ".."));
        match sent.method().as_str() {
            "POST" => assert_eq!(parts.len(), 2),
            other => assert!(other == "GET" || other == "HEAD"),
        }
        let all = |name| Vec::from_iter(sent.headers().get_all(name));
        assert_eq!(all("host"), [&server.address.to_string()]);
        assert_eq!(all("authorization"), [&format!("Bearer {HIDDEN}")]);
        for name in [
            "x-http-method-override",
            "x_http_method_override",
            "range",
            "upgrade",
        ] {
            assert!(all(name).is_empty(), "{name}");
        }
        let mut options = sent.uri().query().unwrap_or_default().split('&');
        assert!(!options.any(|it| {
            percent_decode_str(it)
                .decode_utf8_lossy()
                .starts_with("_method=")
        }));
        let is_form = sent.method() == "POST" && all("content-type").is_empty();
        assert!(
            !is_form || !sent.body().starts_with(b"_method=") && !has(sent.body(), "&_method=")
        );
    }
    requests.len()
}

/// The input is a `Host` header. An origin has one spelling, in which it is read again as itself.
pub fn http_origin() -> impl Check {
    |input: &[u8]| {
        let Ok(origin) = Origin::new(Scheme::Https, &text(input)) else {
            return false;
        };
        let spelling = origin.authority();
        let is_plain = |it: char| matches!(it, 'a'..='z' | '0'..='9') || "-_.:[]".contains(it);
        assert!(spelling.chars().all(is_plain), "{spelling}");
        assert_eq!(Origin::new(Scheme::Https, &spelling), Ok(origin));
        true
    }
}

/// The input begins a TLS handshake. The shim and the stand-in answer only in TLS records.
pub fn tls_hello() -> impl Check {
    const HANDSHAKE: u8 = 0x16;
    while_loading(|mut session, input| {
        let bytes = [&[HANDSHAKE], input].concat();
        let answers = [None, Some(StandIn::default())].map(|stand_in| {
            session.stand_in = stand_in;
            session.send((ANY_SERVER, 443).into(), [&bytes[..]])
        });
        for mut answer in answers.iter().map(Vec::as_slice) {
            while let [0x14..=0x17, 3, _, high, low, rest @ ..] = answer {
                answer = &rest[usize::from(u16::from_be_bytes([*high, *low]))..];
            }
            assert!(answer.is_empty());
        }
        answers[0].first() == Some(&HANDSHAKE)
    })
}

/// The input is a query. It gets the same answer over TCP and UDP, with its own id and question, and with no
/// address but a stand-in's or the loopback.
pub fn dns_query() -> impl Check {
    const LONGEST_DATAGRAM: usize = 512;
    while_loading(|session, input| {
        let query = &input[..input.len().min(LONGEST_DATAGRAM)];
        let length = (query.len() as u16).to_be_bytes();
        let framed = session.send(NAME_SERVER, [&length[..], query]);
        // The same bytes must also do no harm where they are taken for several queries.
        session.send(NAME_SERVER, [input]);
        let Some((length, answer)) = framed.split_first_chunk() else {
            return false;
        };
        assert_eq!(usize::from(u16::from_be_bytes(*length)), answer.len());
        assert_eq!(
            session.shim.runtime.block_on(by_udp(&session, query)),
            answer
        );
        assert!(answer[..2] == query[..2] && answer[2] & 0x80 != 0);
        let has_address = answer[7] == 1;
        let question = &answer[12..answer.len() - if has_address { 16 } else { 0 }];
        assert!(query[12..].starts_with(question));
        assert!(!has_address || answer.ends_with(&ANY_SERVER) || answer.ends_with(&[127, 0, 0, 1]));
        has_address
    })
}

async fn by_udp(session: &Session<'_>, query: &[u8]) -> Vec<u8> {
    let (ours, theirs) = UnixDatagram::pair().unwrap();
    let theirs = std::os::fd::OwnedFd::from(theirs.into_std().unwrap());
    let theirs = UnixStream::from_std(theirs.into()).unwrap();
    ours.send(query).await.unwrap();
    let mut answer = Vec::with_capacity(1024);
    tokio::select! {
        () = session.serve(NAME_SERVER_BY_UDP, theirs) => panic!("the query got no answer"),
        read = ours.recv_buf(&mut answer) => read.unwrap(),
    };
    answer
}

/// The fields are a port and what is sent to it in a warm-up. Nothing is sent on, and no mail is kept.
pub fn stand_in() -> impl Check {
    while_loading(|mut session, input| {
        let [port, request] = fields(input);
        let (shim, Ok(port)) = (session.shim, text(port).parse()) else {
            return false;
        };
        session.stand_in = Some(StandIn::default());
        let origin = shim.server.address;
        let request = framed(&replaced(request, "ORIGIN", &origin.to_string()));
        let peer = SocketAddr::new(origin.ip(), if port == 0 { origin.port() } else { port });
        let bytes = session.send(peer, [&request[..]]);
        assert!(shim.server.take_requests().is_empty() && !shim.outbox().exists());
        let answer = Answer::first_of(&bytes, &request);
        answer.assert_json_is_valid();
        answer.is_success() || has(&bytes, "354 ")
    })
}
