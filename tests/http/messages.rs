//! What passes through, and what does not.

use serde_json::json;

use crate::support::{Proxy, assert_contains, assert_lacks};
use crate::web::{SCHEMES, Scene, assert_error, bobs};

#[test]
fn heads_pass_through_less_what_is_about_one_connection() {
    let scene = Scene::new();
    let web = scene.web("http");
    let scripts = scene.scripts(&[bobs(&web.origin)]);
    let host = format!("api.localhost:{}", web.port);
    let request = format!(
        "PUT /a%2Fb/../c?d=%20 HTTP/1.1\r\nHost: {}\r\nConnection: close, X-Hop, Content-Length\r\n\
         X-Hop: 1\r\nProxy-Authorization: 2\r\nX-KePt: 3\r\nContent-Length: 2\r\n\r\nhi",
        host.to_uppercase()
    );
    let heard = scripts.run(json!([web.port, request]), "return raw(...it)");
    let (_, echo) = heard.as_str().unwrap().split_once("\r\n\r\n").unwrap();
    let echo: serde_json::Value = serde_json::from_str(echo).unwrap();
    assert_eq!([&echo["path"], &echo["start"]], ["/a%2Fb/../c?d=%20", "hi"]);
    assert_eq!(
        echo["headers"],
        json!({ "Host": host, "X-KePt": "3", "Content-Length": "2" })
    );

    let script = "const { status, headers } = await fetch(`${it}/status/418`, { method: 'HEAD' });
        return [status, headers.getSetCookie(), headers.get('content-length'), headers.get('x-trapeze')]";
    assert_eq!(
        scripts.run(json!(web.origin), script),
        json!([418, ["a=1", "b=2"], "6", null])
    );
}

#[test]
fn what_is_unsupported_or_malformed_reaches_no_server() {
    let scene = Scene::new();
    let web = scene.web("http");
    let scripts = scene.scripts(&[bobs(&web.origin)]);
    let host = format!("api.localhost:{}", web.port);
    let usual = format!("Host: {host}\r\n");
    for (line, headers, status, text) in [
        (
            &*format!("CONNECT {host}"),
            &*usual,
            501,
            "CONNECT is not supported",
        ),
        (&format!("GET {}/", web.origin), &usual, 501, "not a path"),
        ("OPTIONS *", &usual, 501, "not a path"),
        (
            "GET /",
            &format!("{usual}Upgrade: websocket\r\n"),
            501,
            "an upgrade",
        ),
        (
            "GET /",
            &format!("{usual}Expect: more\r\n"),
            501,
            "an expectation",
        ),
        (
            "PUT /",
            &format!("{usual}Transfer-Encoding: gzip, chunked\r\n"),
            501,
            "transfer coding",
        ),
        ("GET /", "", 400, "one Host header"),
        ("GET /", &usual.repeat(2), 400, "one Host header"),
        (
            "GET /",
            &format!("Host: user@{host}\r\n"),
            400,
            "not a host's name",
        ),
        ("GET /", "Host: api.localhost:99999\r\n", 400, "not a port"),
        (
            "PUT /",
            &format!("{usual}Content-Length: 1\r\nContent-Length: 2\r\n"),
            400,
            "",
        ),
        (
            "GET /",
            &format!("{usual}X: {}\r\n", "x".repeat(70_000)),
            431,
            "",
        ),
    ] {
        let request = format!("{line} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n0\r\n\r\n");
        let heard = scripts.run(json!([web.port, request]), "return raw(...it)");
        assert_contains(heard.to_string(), &format!("HTTP/1.1 {status} "));
        assert_contains(heard.to_string(), text);
    }
    web.assert_untouched();
}

#[test]
fn another_protocol_is_closed_and_explained() {
    let scene = Scene::new();
    let web = scene.web("http");
    let mut scripts = scene.scripts(&[bobs(&web.origin)]);
    scripts.time = std::time::Duration::from_secs(6);
    let script = "return raw(...it, 'api.localhost')";
    for greeting in ["PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", ""] {
        assert_eq!(scripts.run(json!([web.port, greeting]), script), "");
    }
    assert_eq!(
        scripts.proxy.stderr().matches("only HTTP/1 leaves").count(),
        2
    );
    web.assert_untouched();
}

fn peak_kilobytes(proxy: &Proxy) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", proxy.pid())).unwrap();
    let (_, rest) = status.split_once("VmHWM:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn large_bodies_stream_in_both_directions() {
    const SCRIPT: &str =
        "const block = Buffer.alloc(65536, 'y'), digest = require('crypto').createHash('sha256');
        const request = begin(it.origin, { method: 'PUT' }), replying = once(request, 'response');
        for (let n = 0; n < it.blocks; n++) {
            digest.update(block);
            if (!request.write(block)) await once(request, 'drain');
        }
        request.end();
        const echo = await require('stream/consumers').json((await replying)[0]);
        const [download] = await once(begin(`${it.origin}/blocks/${it.blocks}`).end(), 'response');
        // A reader that lags must not make the proxy hold the body.
        await require('timers/promises').setTimeout(500);
        let size = 0;
        for await (const part of download) size += part.length;
        return [echo.size, echo.digest === digest.digest('hex'), size]";
    for scheme in SCHEMES {
        let scene = Scene::new();
        let web = scene.web(scheme);
        let scripts = scene.scripts(&[bobs(&web.origin)]);
        let peak_after = |blocks: u64| {
            let outcome = scripts.run(json!({ "origin": web.origin, "blocks": blocks }), SCRIPT);
            assert_eq!(outcome, json!([blocks << 16, true, blocks << 16]));
            peak_kilobytes(&scripts.proxy)
        };
        let (small, large) = (peak_after(1), peak_after(1600));
        assert!(large < small + 16 * 1024, "{small} kB, then {large} kB");
    }
}

#[test]
fn a_client_that_is_still_sending_hears_its_refusal() {
    const CODE: &str = "#!/usr/bin/python3 -S
import json, sys, urllib.request
try: urllib.request.urlopen(json.load(sys.stdin)['url'], b'x' * 8_000_000)
except urllib.error.HTTPError as error: print([error.code])";
    let scene = Scene::new();
    let web = scene.web("https");
    let reply = scene
        .home
        .action(CODE, &[])
        .run(json!({ "url": web.origin }));
    assert_eq!(reply.result(), json!([403]));
    web.assert_untouched();
}

#[test]
fn a_connection_serves_several_requests_but_only_one_activation() {
    const SCRIPT: &str = "const seen = [];
        for (const path of ['/status/200', '/', '/']) {
            const [reply] = await once(begin(it + path).end(), 'response');
            const certificate = reply.socket.getPeerCertificate().fingerprint256;
            seen.push({ certificate, text: await require('stream/consumers').text(reply) });
        }
        return seen[2]";
    let scene = Scene::new();
    let web = scene.web("https");
    let scripts = scene.scripts(&[bobs(&web.origin)]);
    let [first, second] = [1, 2].map(|activations| {
        let seen = scripts.run(json!(web.origin), SCRIPT);
        crate::support::eventually("it is closed", || web.count("closed") == activations);
        assert_eq!(web.count("connected"), activations);
        seen
    });
    assert_ne!(first["certificate"], second["certificate"]);
    assert_contains(second["text"].as_str().unwrap(), "\"resumed\": false");
    assert_lacks(second.to_string().to_lowercase(), "cookie");

    // Bob's request has opened nothing for Eve.
    let mut scripts = scripts;
    scripts.login = scene.home.bearer("user:eve");
    assert_error(
        &scripts.get(&web.origin),
        403,
        "user:eve may not flow to user:bob",
    );
    let script = "return require('fs').readFileSync(process.env.SSL_CERT_FILE, 'utf8').match(/BEGIN [A-Z ]+/g)";
    assert_eq!(
        scripts.run(json!(null), script),
        json!(["BEGIN CERTIFICATE"])
    );
}
