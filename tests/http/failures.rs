//! Servers that are down, slow, broken or not who they claim to be.

use std::time::Duration;

use serde_json::json;

use crate::support::{assert_contains, assert_lacks, free_port};
use crate::web::{Scene, assert_error, bobs};

const READ: &str = "const [reply] = await once(begin(it).end(), 'response');
    return require('stream/consumers').text(reply).catch((error) => error.code)";

#[test]
fn a_server_that_is_down_or_broken_gives_502() {
    let scene = Scene::new();
    let (web, down) = (
        scene.web("http"),
        format!("http://127.0.0.1:{}", free_port()),
    );
    let scripts = scene.scripts(&[bobs(&web.origin), bobs(&down)]);
    for (url, cause) in [
        (down, "Connection refused"),
        (format!("{}/garbage", web.origin), "invalid HTTP"),
        (format!("{}/switch", web.origin), "it switched protocols"),
    ] {
        assert_error(&scripts.get(&url), 502, "gave no usable reply");
        assert_contains(scripts.proxy.stderr(), cause);
    }
    assert_eq!(
        scripts.run(json!(format!("{}/break", web.origin)), READ),
        "ECONNRESET"
    );
}

#[test]
fn a_slow_server_fails_before_the_deadline() {
    let scene = Scene::new();
    let web = scene.web("http");
    // It never answers the handshake.
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mute_origin = format!("https://{}", mute.local_addr().unwrap());
    let mut scripts = scene.scripts(&[bobs(&web.origin), bobs(&mute_origin)]);
    scripts.time = Duration::from_secs(6);
    let script = format!(
        "const read = async (it) => {{ {READ} }};
        return Promise.all([ask(`${{it[0]}}/hang`), ask(it[1]), read(`${{it[0]}}/stall`)])"
    );
    let outcomes = scripts.run(json!([web.origin, mute_origin]), &script);
    assert_error(&outcomes[0], 504, "did not answer in time");
    assert_error(&outcomes[1], 504, "did not answer in time");
    assert_eq!(outcomes[2], "ECONNRESET");
}

#[test]
fn a_server_must_prove_its_name() {
    let scene = Scene::new();
    let web = scene.web("https");
    let misnamed = web.origin.replace("api.", "other.");
    let tables = [bobs(&web.origin), bobs(&misnamed)];
    let scripts = scene.scripts(&tables);
    assert_error(&scripts.get(&misnamed), 502, "no usable reply");
    assert_contains(scripts.proxy.stderr(), "not valid for name");

    scene.distrust_servers();
    let scripts = scene.scripts(&tables);
    assert_error(&scripts.get(&web.origin), 502, "no usable reply");
    assert_contains(scripts.proxy.stderr(), "invalid peer certificate");
    assert_eq!(web.count("connected"), 2);
    assert_lacks(web.events(), "request");
}
