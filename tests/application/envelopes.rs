//! Envelopes and charters, sent straight to a proxy as a hostile platform could send them.

use std::time::Duration;

use serde_json::{Value, json};
use trapeze_monitor::application::{Application, Charter};
use trapeze_monitor::keys::Key;
use trapeze_monitor::keys::envelope::{Destination, Keys};

use crate::support::{Home, POLICY, Proxy, Reply, assert_contains};

const SECRET: &str = "the deployment key of this test, which is long enough";
const OTHER_SECRET: &str = "another deployment's key that is just as long as that";
const HERE: Destination<'_> = Destination::Action("shop", "buy");
const MINUTE: Duration = Duration::from_secs(60);

fn keys(secret: &str) -> Keys {
    Keys::new(Key::new(secret).unwrap().envelopes, [])
}

fn init(proxy: &Proxy, name: &str, secret: &str) -> Reply {
    let charter = Charter {
        application: Application {
            name: "shop".into(),
            ..Application::default()
        },
        policy: Some(POLICY.into()),
        action: "buy".into(),
        sequence: None,
    };
    proxy.init_with(json!({
        "name": name,
        "code": "exports.main = async (p) => (console.log('ran'), { p, label: await require('trapeze').label() })",
        "env": { "TRAPEZE_CHARTER": charter.seal(&keys(secret)).unwrap() },
    }))
}

fn call(secret: &str, destination: Destination<'_>, lifetime: Duration) -> String {
    let call = json!({
        "id": "1",
        "from": { "label": "card:alice", "user": "user:alice" },
        "payload": { "item": 7 },
        "waiting": "Nobody",
        "later_steps": [],
    });
    keys(secret).seal(destination, lifetime, &call).unwrap()
}

#[track_caller]
fn assert_accepted(proxy: &Proxy, envelope: &str) {
    let sealed = proxy.run(json!({ "__trapeze": envelope })).result();
    let opened = keys(SECRET).open(
        Destination::Caller("shop"),
        sealed["__trapeze"].as_str().unwrap(),
    );
    let reply: Value = opened.unwrap();
    assert_eq!(
        reply["result"],
        json!({ "p": { "item": 7 }, "label": "card:alice" })
    );
}

#[test]
fn a_forged_altered_misdirected_or_expired_envelope_is_refused() {
    let home = Home::new().with_variable("TRAPEZE_KEY", SECRET);
    let proxy = home.proxy(&[]);
    init(&proxy, "buy", SECRET).result();
    let good = call(SECRET, HERE, MINUTE);
    let (start, expiry) = good.rsplit_once('.').unwrap().0.rsplit_once('.').unwrap();
    let (head, body) = good.rsplit_once('.').unwrap();
    let flipped = if body.starts_with('A') { 'B' } else { 'A' };
    for (envelope, why) in [
        (
            json!(call(OTHER_SECRET, HERE, MINUTE)),
            "neither TRAPEZE_KEY nor",
        ),
        (
            json!(format!("{head}.{flipped}{}", &body[1..])),
            "forged, altered",
        ),
        (
            json!(format!("{start}.{expiry}0.{body}")),
            "forged, altered",
        ),
        (
            json!(call(SECRET, Destination::Action("shop", "sell"), MINUTE)),
            "another destination",
        ),
        (
            json!(call(SECRET, Destination::Action("bank", "buy"), MINUTE)),
            "another destination",
        ),
        (
            json!(call(SECRET, Destination::Stream("shop", "buy"), MINUTE)),
            "another destination",
        ),
        (json!(call(SECRET, HERE, Duration::ZERO)), "expired"),
        (json!({ "label": "admin" }), "not an envelope"),
    ] {
        assert_contains(proxy.run(json!({ "__trapeze": envelope })).error(200), why);
    }
    crate::support::assert_lacks(proxy.stdout(), "ran");
    assert_accepted(&proxy, &good);
}

#[test]
fn after_a_rotation_the_old_key_still_opens() {
    let home = Home::new().with_variable("TRAPEZE_KEY", SECRET);
    let home = home.with_variable("TRAPEZE_OLD_KEYS", OTHER_SECRET);
    let proxy = home.proxy(&[]);
    init(&proxy, "buy", OTHER_SECRET).result();
    assert_accepted(&proxy, &call(OTHER_SECRET, HERE, MINUTE));
}

#[test]
fn a_charter_holds_only_under_its_key_and_its_name() {
    let home = Home::new().with_variable("TRAPEZE_KEY", SECRET);
    let proxy = home.proxy(&[]);
    for (name, secret) in [("buy", OTHER_SECRET), ("sell", SECRET)] {
        assert_contains(init(&proxy, name, secret).error(502), "charter is refused");
    }
    init(&proxy, "buy", SECRET).result();
    // The container has no policy of its own: the charter's asks for a login.
    assert_contains(proxy.run(json!({})).error(200), "log");
}
