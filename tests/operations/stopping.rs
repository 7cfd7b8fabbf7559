//! SIGTERM.

use std::net::TcpStream;

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::support::{Client, EVAL, Running, eventually};
use crate::{BOB, events, home};

#[test]
fn the_activation_under_way_is_answered_and_audited_and_nothing_is_left() {
    let home = home("");
    let mut command = home.command();
    let (mut proxy, address) = Running::start(
        command.args(["proxy", "--listen", "127.0.0.1:0"]),
        "listening on ",
    );
    let (client, bob) = (Client(address.parse().unwrap()), home.bearer(BOB));
    client.init(EVAL).result();
    let code = "console.error('begun'); while (!(await t.store.get('go'))) await sleep(20);
        await refusal(t.raiseLabel('public')); return ['done']";
    home.write(
        "go.js",
        "exports.main = () => require('trapeze').store.put('go', true)",
    );
    std::thread::scope(|scope| {
        let running = scope.spawn(|| client.run_as(&bob, json!({ "code": code })));
        proxy.wait_for("begun");
        kill(proxy.pid(), Signal::SIGTERM).unwrap();
        eventually("it takes no more", || TcpStream::connect(client.0).is_err());
        home.trapeze(&["run", "go.js", "--as", BOB]).success();
        assert_eq!(running.join().unwrap().result(), json!(["done"]));
    });
    assert!(proxy.wait().success());
    events(&home, &["--kind", "refused"], 1);
    assert_eq!(home.path("tmp").read_dir().unwrap().count(), 0);
}
