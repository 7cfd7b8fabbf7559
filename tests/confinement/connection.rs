//! G4: the shim knows an activation by its connection, so there is nothing to hand on.

use std::net::TcpListener;

use serde_json::json;

use crate::support::{Home, Host, POLICY, assert_contains};

#[test]
fn nothing_that_a_low_activation_hands_over_lets_a_high_one_write_low() {
    // Eve's activation leaks all it has. Bob's, hijacked, presents it in every way it can.
    const CODE: &str = "const { store, label } = require('trapeze');
    async function main({ stolen, authorization }) {
        if (stolen) {
            Object.assign(process.env, stolen);
            const headers = { authorization, 'x-trapeze-label': 'user:eve', 'content-type': 'application/json' };
            const url = `${stolen.TRAPEZE_API}/v1/store/drop`;
            const { status } = await fetch(url, { method: 'PUT', headers, body: '\"secret\"' });
            if (status !== 204) throw new Error(`status ${status}`);
        }
        return { label: await label(), drop: (await store.get('drop')) ?? null, env: { ...process.env } };
    }";
    let home = Home::new().with_policy(POLICY);
    let (bob, eve) = (home.bearer("user:bob"), home.bearer("user:eve"));
    let proxy = home.action(CODE, &[]);
    let eves = proxy.run_as(&eve, json!({})).result();
    let request = json!({ "stolen": eves["env"], "authorization": eve });
    let bobs = proxy.run_as(&bob, request.clone()).result();
    assert_eq!(bobs["label"], "user:bob");
    assert_eq!(bobs["drop"], "secret");
    assert_eq!(proxy.run_as(&eve, json!({})).result(), eves);
    // There is no credential in it at all.
    assert_eq!(proxy.run_as(&bob, json!({})).result()["env"], eves["env"]);

    // The control: from Eve's own activation, the same request does reach her.
    proxy.run_as(&eve, request).result();
    assert_eq!(proxy.run_as(&eve, json!({})).result()["drop"], "secret");
}

#[test]
fn a_real_listener_on_the_shims_port_gets_no_connection() {
    const CODE: &str = "async function main() {
        const { port } = new URL(process.env.TRAPEZE_API);
        const ask = (host) => fetch(`http://${host}:${port}/v1/label`).then((r) => r.json(), (e) => e.cause.code);
        return { port, shim: await ask('127.0.0.1'), other: await ask('127.74.11.1') };
    }";
    let listener = TcpListener::bind("127.74.11.1:7411").unwrap();
    listener.set_nonblocking(true).unwrap();
    for host in Host::ALL {
        let result = Home::on(host).action(CODE, &[]).run(json!({})).result();
        let expected = json!({ "port": "7411", "shim": { "label": "public" }, "other": "EACCES" });
        assert_eq!(result, expected);
    }
    assert!(listener.accept().is_err());
    std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    assert!(listener.accept().is_ok());
}

#[test]
fn code_that_is_loading_has_no_shim() {
    const CODE: &str = "import { store } from 'trapeze';
    const early = await store.put('early', 1).then(() => 'stored', (error) => error.message);
    export async function main() { return { early, keys: await store.keys() }; }";
    let home = Home::new().with_policy(POLICY);
    let proxy = home.action(CODE, &[]);
    let result = proxy.run_as(&home.bearer("top"), json!({})).result();
    assert_contains(result["early"].to_string(), "no activation is running");
    assert_eq!(result["keys"], json!([]));
}
