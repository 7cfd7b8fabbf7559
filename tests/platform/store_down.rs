//! A proxy whose store is down when it starts.

use serde_json::json;

use crate::BOB;
use crate::support::{EVAL, Engine, Home, POLICY, TestDatabase, assert_contains};

#[test]
fn it_listens_says_so_and_recovers_with_its_policy_checked() {
    let mut database = TestDatabase::start(Engine::Postgres);
    let home = Home::new().with_policy(POLICY);
    let home = home.with_variable("TRAPEZE_STORE", database.address());
    let (bob, put) = (
        home.bearer(BOB),
        json!({ "code": "await t.store.put('a', 1)" }),
    );
    home.action(EVAL, &[]).run_as(&bob, put.clone()).result();
    database.stop();

    let proxy = home.action(EVAL, &[]);
    home.write("policy.toml", POLICY.replace("[\"admin\", ", "["));
    let reordered = home.action(EVAL, &[]);
    let refusal = proxy.run_as(&bob, put.clone()).error(200);
    assert_contains(refusal, "the store cannot be reached");
    assert_contains(proxy.stderr(), "cannot open the store");
    assert_eq!(proxy.request("GET", "/health", b"").status, 503);

    database.resume();
    proxy.run_as(&bob, put.clone()).result();
    assert_contains(
        reordered.run_as(&bob, put).error(200),
        "does not fit the store",
    );
    assert_contains(reordered.stderr(), "trapeze policy accept");
}

#[test]
fn under_an_invoker_a_store_that_will_not_open_is_told_of_in_answers() {
    let home = Home::new().with_variable("__OW_API_HOST", "http://127.0.0.1:1");
    home.write("state/store.db", "This is a letter, and not a database.");
    let home = home.with_policy(POLICY);
    let proxy = home.action(EVAL, &[]);
    let refusal = proxy.run_as(&home.bearer(BOB), json!({})).error(200);
    assert_contains(refusal, "the store cannot be reached");
    assert_contains(proxy.stderr(), "not a database");
}
