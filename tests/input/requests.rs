//! Requests that no invoker should send.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::json;

use crate::assert_starts_clean;
use crate::support::{Home, assert_contains, assert_lacks};

const ECHO: &str = "const main = (params) => params;";

#[test]
fn malformed_json_is_refused_with_its_place_on_both_routes() {
    let home = Home::new();
    let proxy = home.action(ECHO, &[]);
    for (body, cause) in [
        (&b""[..], "must be a JSON object"),
        (b"[1]", "must be a JSON object"),
        (b"value=1", "must be a JSON object"),
        (b"{\"value\": {", "EOF while parsing"),
        (b"{\"value\": {},\n}", "line 2 column 1"),
        (b"{'value': {}}", "key must be a string"),
        (b"{\"value\": {}} {}", "trailing characters"),
        (b"{\"value\": {\"code\": \"\xff\"}}", "invalid unicode"),
        (b"{\"value\": {\"code\": \"a\nb\"}}", "control character"),
    ] {
        for route in ["/init", "/run"] {
            assert_contains(proxy.request("POST", route, body).error(400), cause);
        }
    }
    assert_eq!(proxy.run(json!([1])).result(), json!([1]));
}

#[test]
fn an_init_field_of_the_wrong_type_is_named_but_not_quoted() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for (fields, cause) in [
        (json!("hunter2"), "value must be an object"),
        (json!(["hunter2"]), "value must be an object"),
        (json!({ "code": ["hunter2"] }), "code must be a string"),
        (json!({ "main": 7 }), "main must be a string"),
        (json!({ "name": {} }), "name must be a string"),
        (json!({ "binary": "hunter2" }), "binary must be true or"),
        (json!({ "env": "hunter2" }), "env must be an object"),
    ] {
        let error = proxy.init_with(fields).error(400);
        assert_contains(&error, cause);
        assert_lacks(error, "hunter2");
    }
    assert_starts_clean(&proxy);
}

#[test]
fn nesting_of_any_depth_leaves_the_proxy_standing() {
    let nested = "[".repeat(200_000) + &"]".repeat(200_000);
    let home = Home::new();
    let proxy = home.proxy(&[]);
    let code = json!("#!/bin/sh\necho \"[$(wc -c)]\"");
    let init = format!(r#"{{"value": {{"code": {code}, "unknown": {nested}}}}}"#);
    proxy.request("POST", "/init", init.as_bytes()).result();
    let run = format!(r#"{{"value": {nested}}}"#);
    let result = proxy.request("POST", "/run", run.as_bytes()).result();
    assert_eq!(result, json!([nested.len()]));
}

#[test]
fn a_request_past_the_size_limit_is_told_the_limit() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    // Far enough past it that the client is still sending when the limit is reached.
    let reply = proxy.request("POST", "/init", &vec![b' '; 80 << 20]);
    assert_contains(reply.error(413), "larger than 64 MB");
    assert_starts_clean(&proxy);
}

#[test]
fn a_client_that_stalls_breaks_off_or_speaks_no_http_harms_no_other() {
    const UNFINISHED: &[u8] = b"POST /run HTTP/1.0\r\nContent-Length: 99\r\n\r\n{\"value\": {}}";
    let home = Home::new();
    let proxy = home.action(ECHO, &[]);
    let send = |bytes: &[u8]| {
        let mut stream = TcpStream::connect(proxy.0).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    };
    let _stalled = send(UNFINISHED);
    for bytes in [UNFINISHED, b"\x16\x03\x01 not HTTP\r\n\r\n"] {
        let mut stream = send(bytes);
        stream.shutdown(Shutdown::Write).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert_lacks(reply, "200 OK");
    }
    assert_eq!(proxy.run(json!([1])).result(), json!([1]));
    assert_eq!(proxy.markers(), 1);
}

#[test]
fn variables_that_no_environment_can_hold_are_dropped() {
    for code in [
        "const main = () => [process.env.GOOD, process.env.A ?? ''];",
        "#!/bin/sh\necho \"[\\\"$GOOD\\\", \\\"$A\\\"]\"",
    ] {
        let home = Home::new();
        let proxy = home.proxy(&[]);
        let env = json!({ "": "1", "A=B": "2", "A": "3\u{0}", "GOOD": "yes" });
        let init = json!({ "code": code, "env": env });
        proxy.init_with(init).result();
        let run = json!({ "a=b": "1", "namespace": "\u{0}", "deadline": "soon" });
        assert_eq!(proxy.post("/run", &run).result(), json!(["yes", ""]));
    }
}

#[test]
fn half_a_surrogate_pair_passes_through() {
    let home = Home::new();
    let proxy = home.action("const main = ([text]) => [text.charCodeAt(0)];", &[]);
    let reply = proxy.request("POST", "/run", br#"{"value": ["\ud83c"]}"#);
    assert_eq!(reply.result(), json!([0xd83c]));
}
