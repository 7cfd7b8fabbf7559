use serde_json::json;

use crate::ALICE;
use crate::support::{Dev, Response, assert_contains};

const MANIFEST: &str = r#"
[actions.echo]
code = "mirror.js"
web = true
parameters = { shop = "main" }
[actions.raw]
code = "mirror.js"
web = "raw"
[actions.page]
code = "eval.js"
web = true
"#;
const JSON: &str = "application/json";
const NOT_HTTP: &[u8] = br#"{"error":"Response is not valid 'message/http'."}"#;

fn dev() -> Dev {
    let mirror = "exports.main = ({ __ow_headers, ...rest }) => ({ body: { ...rest, login: __ow_headers.authorization } })";
    crate::dev(MANIFEST, &[("mirror", mirror)])
}

fn post(dev: &Dev, path: &str, content_type: &str, body: &[u8]) -> Response {
    let bearer = dev.bearer(ALICE);
    let headers = [("Authorization", &*bearer), ("Content-Type", content_type)];
    dev.http(
        &format!("POST /api/v1/web/guest/default/{path}"),
        &headers,
        body,
    )
}

#[test]
fn a_request_becomes_parameters() {
    let dev = dev();
    let form = "application/x-www-form-urlencoded";
    for (path, content_type, body, mut expected) in [
        (
            "echo/a/b?x=1&y=%C3%A9",
            JSON,
            &br#"{"x": 2}"#[..],
            json!({ "x": 2, "y": "é", "__ow_path": "/a/b" }),
        ),
        (
            "echo.http",
            form,
            b"x=a+b",
            json!({ "x": "a b", "__ow_path": "" }),
        ),
        (
            "echo",
            "text/plain",
            b"hi",
            json!({ "__ow_body": "hi", "__ow_path": "" }),
        ),
        (
            "echo",
            "image/png",
            b"\xff\x00",
            json!({ "__ow_body": "/wA=", "__ow_path": "" }),
        ),
    ] {
        (expected["shop"], expected["__ow_method"]) = (json!("main"), json!("post"));
        assert_eq!(post(&dev, path, content_type, body).body, expected);
    }
    let raw =
        json!({ "__ow_query": "x=1", "__ow_body": "e30=", "__ow_method": "post", "__ow_path": "" });
    assert_eq!(post(&dev, "raw?x=1", JSON, b"{}").body, raw);
    for (path, body) in [
        ("echo?shop=other", ""),
        ("echo", r#"{"__ow_headers": {}}"#),
        ("echo", "{"),
    ] {
        assert_eq!(
            post(&dev, path, JSON, body.as_bytes()).status,
            400,
            "{path} {body}"
        );
    }
    assert_eq!(
        post(&dev, "echo", "text/plain", &vec![b'x'; 1_100_000]).status,
        413
    );
}

#[test]
fn a_result_becomes_a_response() {
    let dev = dev();
    for (path, result, status, header, body) in [
        (
            "page",
            "{ body: '<p>' }",
            200,
            "content-type: text/html",
            &b"<p>"[..],
        ),
        ("page", "{}", 204, "access-control-allow-origin: *", b""),
        (
            "page",
            "{ statusCode: 302, headers: { location: '/x' } }",
            302,
            "location: /x",
            b"",
        ),
        (
            "page",
            "{ headers: { 'Content-Type': 'image/png' }, body: '/wA=' }",
            200,
            "image/png",
            b"\xff\x00",
        ),
        (
            "page",
            "{ error: { statusCode: 404, body: [1] } }",
            404,
            JSON,
            b"[1]",
        ),
        ("page.json", "{ a: 1 }", 200, JSON, br#"{"a":1}"#),
        (
            "page.text",
            "{ text: 'é' }",
            200,
            "text/plain",
            "é".as_bytes(),
        ),
        (
            "page",
            "{ headers: { a: 'b\\r\\nc: d' } }",
            400,
            JSON,
            NOT_HTTP,
        ),
        ("page", "{ error: 'text' }", 400, JSON, NOT_HTTP),
        ("page", "{ headers: { a: null } }", 400, JSON, NOT_HTTP),
        ("page", "{ headers: 1 }", 400, JSON, NOT_HTTP),
        ("page", "{ statusCode: null }", 400, JSON, NOT_HTTP),
        ("page", "{ statusCode: 600 }", 400, JSON, NOT_HTTP),
        (
            "page",
            "{ headers: { 'content-type': 'text/plain' }, body: {} }",
            400,
            "x-openwhisk-activation-id",
            br#"{"error":"Response type in header did not match generated content type."}"#,
        ),
        (
            "page.html",
            "{ body: 'b', html: 'h' }",
            200,
            "text/html",
            b"b",
        ),
        (
            "page.html",
            "{}",
            400,
            JSON,
            br#"{"error":"Response is not valid 'text/html'."}"#,
        ),
        (
            "page.text",
            "{}",
            404,
            JSON,
            br#"{"error":"Response does not include requested property."}"#,
        ),
    ] {
        let code = json!({ "code": format!("return {result}") }).to_string();
        let response = post(&dev, path, JSON, code.as_bytes());
        assert_eq!(
            (response.status, &*response.bytes),
            (status, body),
            "{result}"
        );
        assert_contains(&response.head, header);
    }
}

#[test]
fn a_caller_without_a_login_gets_401_and_a_preflight_runs_nothing() {
    let dev = dev();
    let refused = dev.http("GET /api/v1/web/guest/default/echo", &[], b"");
    assert_eq!(refused.status, 401);
    assert_contains(&refused.head, "www-authenticate: bearer");
    let asked = [("Access-Control-Request-Headers", "authorization")];
    let preflight = dev.http("OPTIONS /api/v1/web/guest/default/page", &asked, b"");
    assert_eq!(preflight.status, 200);
    assert_contains(
        &preflight.head,
        "access-control-allow-headers: authorization",
    );
}
