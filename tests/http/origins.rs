//! Which server a request reaches.

use serde_json::json;

use crate::support::{Home, POLICY, assert_contains};
use crate::web::{SCHEMES, Scene, assert_error, bobs, table};

#[test]
fn each_redirect_is_checked_again() {
    for scheme in SCHEMES {
        let scene = Scene::new();
        let [first, second, closed] = [(); 3].map(|()| scene.web(scheme));
        let low = table(&closed.origin, "public", "public");
        let scripts = scene.scripts(&[bobs(&first.origin), bobs(&second.origin), low]);
        let via_first = |to: &str| format!("{}/redirect/{to}/there", first.origin);

        let script = "return ask(it, { redirect: 'manual' })";
        assert_eq!(
            scripts.run(json!(via_first(&second.origin)), script)["status"],
            307
        );
        assert_eq!(second.events(), "");
        assert_eq!(
            scripts.get(&via_first(&second.origin))["body"]["path"],
            "/there"
        );
        assert_error(
            &scripts.get(&via_first(&closed.origin)),
            403,
            "may not flow",
        );
        closed.assert_untouched();
    }
}

#[test]
fn a_wildcard_reaches_loopback_only_if_the_policy_names_it() {
    let scene = Scene::new();
    let (named, closed) = (scene.web("http"), scene.web("http"));
    let scripts = scene.scripts(&[
        bobs(&format!("http://*:{}", closed.port)),
        bobs(&format!("http://*.localhost:{}", closed.port)) + "networks = '127.0.0.2'\n",
        bobs(&format!("http://*:{}", named.port)) + "networks = ['127.0.0.0/8']\n",
    ]);
    let script = r"return raw(it.port, `GET / HTTP/1.0\r\nHost: ${it.host}:${it.port}\r\n\r\n`)";
    for host in [
        "localhost",
        "LOCALHOST.",
        "127.0.0.1",
        "127.1",
        "0x7f.1",
        "2130706433",
        "[::ffff:7f00:1]",
    ] {
        let ask = |port| scripts.run(json!({ "port": port, "host": host }), script);
        assert_contains(ask(closed.port).to_string(), "403 Forbidden");
        assert_contains(ask(named.port).to_string(), "200 Whatever");
    }
    assert_contains(scripts.proxy.stderr(), "which a wildcard does not reach");
    // Naming one loopback address does not open the others.
    assert_error(&scripts.get(&closed.origin), 403, "special address");
    closed.assert_untouched();
}

#[test]
fn the_host_header_cannot_lead_past_the_policy() {
    let scene = Scene::new();
    let (open, closed) = (scene.web("https"), scene.web("http"));
    let low = table(&closed.origin, "public", "public");
    let scripts = scene.scripts(&[bobs(&open.origin), low]);
    let script = "const request = begin(it.url, { servername: 'api.localhost', headers: { host: it.host } });
        return (await once(request.end(), 'response'))[0].statusCode";
    let status = |url: &str, name, port| {
        scripts.run(
            json!({ "url": url, "host": format!("{name}:{port}") }),
            script,
        )
    };
    assert_eq!(status(&open.origin, "other.localhost", open.port), 421);
    assert_eq!(status(&open.origin, "127.0.0.1", open.port), 421);
    assert_eq!(status(&open.origin, "api.localhost", closed.port), 421);
    assert_eq!(status(&closed.origin, "api.localhost", open.port), 421);
    // The scheme is part of the origin.
    let plain = open.origin.replace("https", "http");
    assert_eq!(status(&plain, "api.localhost", open.port), 403);
    assert_eq!(open.events(), "");
    assert_eq!(status(&open.origin, "API.localhost.", open.port), 200);
    closed.assert_untouched();
}

#[test]
fn an_address_that_no_origin_matches_cannot_be_dialled() {
    let scene = Scene::new();
    let closed = scene.web("http");
    let scripts = scene.scripts(&[]);
    let script = "return raw(it, 'secret').catch((error) => error.code)";
    assert_eq!(scripts.run(json!(closed.port), script), "EACCES");
    assert_contains(
        scripts.proxy.stderr(),
        "list its origin under [http] in the policy",
    );
    closed.assert_untouched();
}

#[test]
fn without_a_policy_nothing_is_listed() {
    const CODE: &str = "exports.main = ({ url }) => fetch(url).then(async (r) => [r.status, (await r.json()).error])";
    let scene = Scene::new();
    let closed = scene.web("https");
    let result = scene
        .home
        .action(CODE, &[])
        .run(json!({ "url": closed.origin }));
    let error = format!("{} is not listed in the policy", closed.origin);
    assert_eq!(result.result(), json!([403, error]));
    closed.assert_untouched();
}

#[test]
fn code_that_is_loading_sends_nothing() {
    let scene = Scene::new();
    let closed = scene.web("https");
    let code = format!(
        "const {{ status }} = await fetch('{}'); export const main = () => [status];",
        closed.origin
    );
    let proxy = scene.action(&[table(&closed.origin, "top", "public")], &code);
    let result = proxy.run_as(&scene.home.bearer("public"), json!({}));
    assert_eq!(result.result(), json!([409]));
    closed.assert_untouched();
}

#[test]
fn an_origin_at_one_of_the_shims_own_ports_is_an_error() {
    let home = Home::new().with_policy(&format!("{POLICY}{}", bobs("http://localhost:7411")));
    home.write("a.js", "exports.main = () => ({})");
    let error = home.trapeze(&["run", "a.js", "--as", "public"]).failure();
    assert_contains(error, "127.0.0.1:7411, where actions find the shim itself");
}
