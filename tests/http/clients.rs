//! Each client posts to each URL, with no setting of its own, and reports the status and the body.

use std::fs;

use serde_json::json;

use crate::support::{Host, assert_contains, assert_lacks, compile_go, compile_java};
use crate::web::{SCHEMES, Scene, bobs, table};

const FETCH: &str = "exports.main = ({ urls }) => Promise.all(urls.map(async (url) => {
    const reply = await fetch(url, { method: 'POST', body: 'secret' });
    return [reply.status, await reply.json()];
}));";

const NODE_MODULES: &str = "const clients = { http: require('http'), https: require('https') };
exports.main = ({ urls }) => Promise.all(urls.map((url) => new Promise((done, fail) => {
    const read = async (reply) => done([reply.statusCode, await require('stream/consumers').json(reply)]);
    clients[url.split(':')[0]].request(url, { method: 'POST' }, read).on('error', fail).end('secret');
})));";

const CURL: &str = r#"#!/bin/sh
for url in $(jq -r '.urls[]'); do
    curl -sS -d secret -w ' %{http_code}\n' "$url" | jq -s reverse
done | jq -cs ."#;

const REQUESTS: &str = "#!/usr/bin/python3 -S
import json, sys, requests
replies = [requests.post(url, data='secret') for url in json.load(sys.stdin)['urls']]
print(json.dumps([[reply.status_code, reply.json()] for reply in replies]))";

const NODE_AS_A_CHILD: &str = "#!/usr/bin/env node
const post = (url) => fetch(url, { method: 'POST', body: 'secret' }).then(async (r) => [r.status, await r.json()]);
Promise.all(JSON.parse(process.argv[2]).urls.map(post)).then((all) => console.log(JSON.stringify(all)));";

fn check(code: impl AsRef<[u8]>, hosts: &[Host]) {
    for (&host, scheme) in hosts.iter().flat_map(|host| SCHEMES.map(|s| (host, s))) {
        let scene = Scene::on(host);
        let (open, closed) = (scene.web(scheme), scene.web(scheme));
        let allowed = ["api.localhost", "localhost", "127.0.0.1"]
            .map(|name| format!("{scheme}://{name}:{}", open.port));
        let unlisted = format!("{scheme}://unlisted.invalid:{}", closed.port);
        let mut tables = Vec::from(allowed.each_ref().map(|origin| bobs(origin)));
        tables.push(table(&closed.origin, "public", "public"));
        let proxy = scene.action(&tables, &code);

        let origins = allowed.iter().chain([&closed.origin, &unlisted]);
        let urls: Vec<_> = origins.map(|origin| format!("{origin}/a?b=c")).collect();
        let login = scene.home.bearer("user:bob");
        let replies = proxy.run_as(&login, json!({ "urls": urls })).result();
        for (index, origin) in allowed.iter().enumerate() {
            let (status, echo) = (&replies[index][0], &replies[index][1]);
            assert_eq!(status, 200, "{host:?} {origin} {replies}");
            assert_eq!([&echo["path"], &echo["start"]], ["/a?b=c", "secret"]);
        }
        assert_eq!(open.count("request POST"), allowed.len());
        let refusals = [
            format!(
                "user:bob may not flow to public, the label that {} accepts",
                closed.origin
            ),
            format!("{unlisted} is not listed in the policy"),
        ];
        for (index, error) in (allowed.len()..).zip(refusals) {
            assert_eq!(
                replies[index],
                json!([403, { "error": error, "code": "denied" }])
            );
            assert_contains(proxy.stderr(), &error);
        }
        assert_contains(proxy.stderr(), &format!("add [http.\"{unlisted}\"]"));
        assert_lacks(proxy.stderr(), "slower than a fork");
        assert_lacks(proxy.stderr(), "the action may not");
        closed.assert_untouched();
    }
}

#[test]
fn nodes_fetch() {
    check(FETCH, &Host::ALL);
}

#[test]
fn nodes_http_and_https() {
    check(NODE_MODULES, &Host::ALL);
}

#[test]
fn curl() {
    check(CURL, &Host::ALL);
}

#[test]
fn pythons_requests() {
    check(REQUESTS, &Host::ALL);
}

#[test]
fn a_node_that_the_action_starts() {
    check(NODE_AS_A_CHILD, &[Host::USUAL]);
}

#[test]
fn gos_own_resolver_and_client() {
    let program = fs::read(compile_go("tests/http/clients/post.go")).unwrap();
    check(program, &[Host::NO_NAMESPACES]);
}

#[test]
fn javas_http_client() {
    let archive = fs::read(compile_java("tests/http/clients/Post.java")).unwrap();
    check(archive, &[Host::USUAL]);
}
