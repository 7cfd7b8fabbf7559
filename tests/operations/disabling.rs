//! `trapeze action disable`.

use serde_json::json;

use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains, eventually};
use crate::{Action, BOB, events, home, on_every_engine};

fn a_warm_proxy_stops_running_its_action_and_no_other(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let [shop, other] = ["shop", "other"].map(|name| Action::new(&home, name, &[]));
    let runs = |action: &Action<'_>| action.post(BOB, "", "return 1").body == json!([1]);
    assert!(runs(&shop));
    home.trapeze(&["action", "disable", "shop"]).success();
    assert_contains(
        home.trapeze(&["action", "disable", "shop"]).success(),
        "already",
    );
    assert_eq!(home.trapeze(&["action", "disabled"]).success(), "shop");
    eventually("it is disabled", || !runs(&shop));
    assert_contains(
        shop.post(BOB, "", "await t.store.put('ran', 1)").error(200),
        "the operator has disabled it",
    );
    assert_eq!(other.run(BOB, "", "return t.store.keys()"), json!([]));

    home.trapeze(&["action", "enable", "shop"]).success();
    eventually("it is enabled", || runs(&shop));
    let commands = events(&home, &["--kind", "operated", "--action", "shop"], 2);
    assert_eq!(
        [&commands[0]["channel"], &commands[1]["channel"]],
        ["disable", "enable"]
    );
}

on_every_engine!(a_warm_proxy_stops_running_its_action_and_no_other);

#[test]
fn a_store_that_is_down_enables_nothing() {
    let mut database = TestDatabase::start(Engine::Postgres);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    home.trapeze(&["action", "disable", "shop"]).success();
    let [warm, cold] = [(); 2].map(|()| Action::new(&home, "shop", &[]));
    warm.post(BOB, "", "").error(200);
    database.stop();
    std::thread::sleep(std::time::Duration::from_millis(1100));
    assert_contains(warm.post(BOB, "", "").error(200), "has disabled it");
    assert_contains(
        cold.post(BOB, "", "").error(200),
        "could not say whether it is disabled",
    );
}

#[test]
fn another_action_cannot_call_it_either() {
    let home = Home::new().with_app(POLICY, "", &[("callee", "exports.main = () => ({})")]);
    home.trapeze(&["action", "disable", "callee"]).success();
    let said = home
        .dev(&[])
        .eval(BOB, "return refusal(t.invoke('callee', {}))");
    assert_contains(said.to_string(), "the operator has disabled it");
}
