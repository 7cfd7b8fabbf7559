//! The shim's own API, the part of OpenWhisk's that it serves, and AWS's JSON protocol.

use crate::input::{fields, has, some_fields, text};
use crate::shim::http::{framed, header, in_a_url};
use crate::shim::{API, AWS, as_alice};
use crate::target::Check;

/// Each field is a request. Every answer is valid JSON if it says so, and the label stays in Alice's organisation.
pub fn api_request() -> impl Check {
    as_alice(|session, input| {
        let mut is_accepted = false;
        for request in some_fields(input) {
            let answer = session.ask(API, &framed(request));
            answer.assert_json_is_valid();
            // A call that has been read and allowed finds that there is no OpenWhisk.
            let is_call = ["/invoke/", "/api/v1/"].iter().any(|it| has(request, it));
            let was_allowed = is_call && answer.status == 503;
            if !was_allowed {
                answer.assert_is_explained();
            }
            is_accepted = was_allowed || answer.is_success();
        }
        let label = session.context.label_name().unwrap();
        assert!(label == "org:alice" || label == "admin:alice", "{label}");
        is_accepted
    })
}

/// The input is what follows HTTP/2's preface. It is accepted if it asks for the label.
pub fn api_http2() -> impl Check {
    as_alice(|session, input| {
        let pieces = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", input].into_iter();
        // Each empty piece gives the streams' tasks a turn, before the end of the connection calls them off.
        let pieces = pieces.chain([&[][..]; 12]);
        has(
            &session.send(([127, 0, 0, 1], API).into(), pieces),
            "org:alice",
        )
    })
}

/// The fields are a key that has no value, a header, and a value. That is stored exactly or not at all, and is then
/// listed under its key. `If-Match` never holds.
pub fn store_value() -> impl Check {
    as_alice(|session, input| {
        let [key, line, value] = fields(input);
        let Some((name, _)) = header(line) else {
            return false;
        };
        let path = format!("/v1/store/{}", in_a_url(key));
        let call = |method| session.request(API, &format!("{method} {path}"), b"", b"");
        let put = session.request(API, &format!("PUT {path}"), line, value);
        put.assert_is_explained();
        let got = call("GET");
        assert_eq!(got.is_success(), put.is_success());
        if put.is_success() {
            assert!(got.body == value && name != "if-match");
            let list = |what| format!("GET /v1/{what}?prefix={}", in_a_url(key));
            let keys = session.request(API, &list("keys"), b"", b"").json();
            assert_eq!(keys["keys"], serde_json::json!([text(key)]));
            let entries = session.request(API, &list("entries"), b"", b"");
            entries.assert_json_is_valid();
            assert!(entries.is_success() && call("DELETE").is_success());
        }
        put.is_success()
    })
}

/// Each field is an operation's full name, a space, and its body. A refusal names its kind and says why.
pub fn aws_json() -> impl Check {
    as_alice(|session, input| {
        let mut is_accepted = false;
        for call in some_fields(input) {
            let end = call.iter().position(|&byte| byte == b' ').unwrap_or(0);
            let line = [b"x-amz-target: ", &call[..end]].concat();
            if header(&line).is_none() {
                return false;
            }
            let answer = session.request(AWS, "POST /", &line, &call[end..]);
            answer.assert_is_explained();
            let body = (!answer.body.is_empty()).then(|| answer.json());
            let kind = body.as_ref().and_then(|it| it["__type"].as_str());
            assert_eq!(kind.is_some(), body.is_some() && !answer.is_success());
            // These come only once the whole request has been read.
            let was_read = [
                "AccessDeniedException",
                "ActivityDoesNotExist",
                "InvalidToken",
            ];
            is_accepted = answer.is_success() || kind.is_some_and(|it| was_read.contains(&it));
        }
        is_accepted
    })
}
