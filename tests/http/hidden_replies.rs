//! Requests that Bob may send, to servers whose replies only an admin may read.

use std::time::Duration;

use serde_json::json;

use crate::support::{assert_contains, assert_lacks, free_port};
use crate::web::{SCHEMES, Scene, assert_error, table};

const POST: &str =
    "return Promise.all(it.map((url) => ask(url, { method: 'POST', body: 'order' })))";

fn admins(origin: &str) -> String {
    table(origin, "admin", "admin")
}

#[test]
fn the_answer_is_the_same_whatever_the_server_does() {
    for scheme in SCHEMES {
        let scene = Scene::new();
        let (web, other) = (scene.web(scheme), scene.web(scheme));
        let down = format!("{scheme}://127.0.0.1:{}", free_port());
        let special = format!("{scheme}://*.localhost:{}", other.port);
        let mut scripts = scene.scripts(&[admins(&web.origin), admins(&down), admins(&special)]);
        scripts.time = Duration::from_secs(6);
        let redirect = format!("redirect/{}/followed", web.origin);
        let paths = ["", "status/500", "hang", "garbage", &redirect];
        let mut urls = Vec::from(paths.map(|path| format!("{}/{path}", web.origin)));
        urls.extend([down, other.origin.clone()]);
        let headers = json!({ "content-length": "17", "content-type": "application/json", "x-trapeze": "accepted" });
        let fixed = json!({ "status": 202, "headers": headers, "body": { "accepted": true } });
        assert_eq!(
            scripts.run(json!(urls), POST),
            json!(vec![fixed; urls.len()])
        );
        assert_eq!(web.count("body 5 order"), paths.len());
        assert_lacks(web.events(), "POST /followed");
        other.assert_untouched();

        scripts.login = scene.home.bearer("admin");
        assert_eq!(scripts.get(&urls[1])["body"], "hidden");
    }
}

#[test]
fn the_log_hears_the_outcome_only_if_it_may_read_the_reply() {
    let scene = Scene::new();
    let (web, down) = (
        scene.web("http"),
        format!("http://127.0.0.1:{}", free_port()),
    );
    let log_at = |label: &str| {
        let logs = format!("[logs]\nlabel = '{label}'\n");
        let scripts = scene.scripts(&[admins(&web.origin), admins(&down), logs]);
        let script = format!("console.error('ran'); {POST}");
        scripts.run(json!([format!("{}/status/500", web.origin), down]), &script);
        scripts.proxy.stderr()
    };
    let high = log_at("admin");
    assert_contains(&high, "answered 500");
    assert_contains(&high, "Connection refused");
    assert_eq!(
        log_at("user:bob"),
        format!("ran\n{}\n", crate::support::MARKER)
    );
    assert_eq!(web.count("request POST"), 2);
}

#[test]
fn the_code_does_not_wait_for_servers_that_hang() {
    const SCRIPT: &str = "for (let n = 0; n < 20; n++) await ask(`${it[0]}/hang`);
        await ask(it[1]);";
    let scene = Scene::new();
    let (web, signal) = (scene.web("http"), scene.web("http"));
    let scripts = scene.scripts(&[admins(&web.origin), crate::web::bobs(&signal.origin)]);
    let it = json!([web.origin, signal.origin]);
    std::thread::scope(|scope| {
        scope.spawn(|| scripts.run(it, SCRIPT));
        signal.wait_for("request");
        assert_eq!(web.count("closed"), 0);
        // The activation ends when its requests have failed.
        drop(web);
    });
}

#[test]
fn an_activation_may_send_a_bounded_amount() {
    const SCRIPT: &str =
        "const post = (size) => ask(it, { method: 'POST', body: 'x'.repeat(size) });
        return [await post(9e6), await post(5e6), await post(5e6), await post(1)]";
    let scene = Scene::new();
    let web = scene.web("http");
    let scripts = scene.scripts(&[admins(&web.origin)]);
    for activations in [1, 2] {
        let replies = scripts.run(json!(web.origin), SCRIPT);
        assert_error(&replies[0], 413, "may send 8388608 bytes");
        assert_error(&replies[2], 413, "may send 8388608 bytes");
        assert_eq!([&replies[1]["status"], &replies[3]["status"]], [202, 202]);
        assert_eq!(web.count("connected"), 2 * activations);
        assert_eq!(web.count("body 5000000 "), activations);
    }
}
