//! Rollback from a history that has overflowed, and the removal of what no action can delete.

use serde_json::{Value, json};

use crate::shop::{ALICE, BOB, QUOTAS, Shop, program, usage};
use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains, block_on, eventually};
use crate::{assert_counted, on_every_engine};

fn churn_keeps_to_its_own_history_and_a_rollback_says_so(engine: Engine) {
    let shop = Shop::new(engine, "");
    shop.run(BOB, &["put('k', 500)", "put('k', 0)"]);
    shop.run(ALICE, &["put('k', 200)"; 30]);
    shop.run(ALICE, &["s3('PUT', 'o', kB(250))"; 30]);
    let held =
        "SELECT count(*) FROM dropped_facets WHERE length(value) > 100000 AND label_id = 'alice'";
    assert!(shop.database.query(held).unwrap() <= 7);
    let chunks = shop.database.query("SELECT count(*) FROM blob_chunks");
    assert!(chunks.unwrap() <= 7, "{chunks:?}");
    assert!(usage(&shop.home, BOB)["history"].as_i64().unwrap() > 500 << 10);
    shop.assert_counted();

    let said = shop
        .home
        .trapeze(&["store", "rollback", "--activation", ALICE]);
    assert_contains(
        said.success(),
        "the history of \"user:alice\" outgrew its size",
    );
    shop.assert_counted();
}

fn an_expired_object_is_unreadable_before_it_is_collected(engine: Engine) {
    let shop = Shop::new(engine, "");
    let get = ["s3('GET', 'o')"];
    shop.run(ALICE, &["s3('PUT', 'o', kB(200))"]);
    // As for a reader who found it just before it was replaced.
    shop.database.query(
        "INSERT INTO loose_blobs (blob_id, expires) SELECT blob_id, 99999999999 FROM facets",
    );
    assert_eq!(shop.run(ALICE, &get), json!(["ok"]));
    for change in [
        "UPDATE loose_blobs SET expires = 0",
        "UPDATE loose_blobs SET expires = 99999999999, failure = 'put off'",
    ] {
        shop.database.query(change);
        assert_eq!(shop.run(ALICE, &get), json!(["ServiceUnavailable"]));
    }
    assert_eq!(
        shop.database.query("SELECT count(*) FROM blob_chunks"),
        Some(1)
    );
}

fn a_rollback_brings_back_nothing_that_a_lost_write_has_deleted(engine: Engine) {
    let shop = Shop::new(engine, "[history]\nsize = '100kB'");
    let request = json!({ "activation_id": "good", "value": {
        "code": program(&["put('k', 1)"]),
        "__ow_headers": { "authorization": shop.home.bearer(ALICE) },
    }});
    shop.proxy.post("/run", &request).result();
    shop.run("public", &["del('k')"]);
    shop.run("public", &["put('churn', 60)"; 5]);
    shop.run(ALICE, &["put('k', 2)"]);
    let said = shop
        .home
        .trapeze(&["store", "rollback", "--activation", ALICE]);
    assert_contains(said.success(), "removes user:alice; leaves out user:alice");
    assert_eq!(shop.run(ALICE, &["t.store.keys()"]), json!([["churn"]]));
}

fn a_rollback_brings_back_nothing_that_a_later_lost_write_has_deleted(engine: Engine) {
    let shop = Shop::new(engine, "[history]\nsize = '100kB'");
    shop.run(ALICE, &["put('k', 1)"]);
    let request = json!({ "activation_id": "bad", "value": {
        "code": program(&["put('k', 2)"]),
        "__ow_headers": { "authorization": shop.home.bearer(ALICE) },
    }});
    shop.proxy.post("/run", &request).result();
    shop.run("public", &["del('k')"]);
    shop.run("public", &["put('churn', 60)"; 5]);
    let rollback = ["store", "rollback", "--activation", "bad"];
    assert_contains(
        shop.home.trapeze(&rollback).success(),
        "leaves out user:alice",
    );
    assert_eq!(shop.run(ALICE, &["t.store.keys()"]), json!([["churn"]]));
}

fn only_the_deletes_that_can_hide_nothing_are_pruned(engine: Engine) {
    for (history, pruned) in [("0s", "Deletes: 1."), ("1h", "Deletes: 0.")] {
        let shop = Shop::new(engine, &format!("[history]\nkeep = '{history}'"));
        shop.run(BOB, &["put('gone', 1)", "put('stays', 1)"]);
        shop.run(ALICE, &["del('gone')", "del('stays')"]);
        shop.run(BOB, &["del('gone')"]);
        assert_contains(shop.home.trapeze(&["store", "prune"]).success(), pruned);
        assert_eq!(shop.run("admin", &["t.store.keys()"]), json!([[]]));
        assert_eq!(shop.run(BOB, &["t.store.keys()"]), json!([["stays"]]));
        shop.assert_counted();
    }
}

fn old_runs_can_be_pruned_and_a_run_that_replaces_a_higher_one_is_audited(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = Home::new().with_app(&format!("{POLICY}{QUOTAS}"), "", &[]);
    let home = home
        .with_empty_flow()
        .with_variable("TRAPEZE_STORE", database.address());
    let dev = home.dev(&["--no-worker"]);
    let start = "aws('AWSStepFunctions.StartExecution', { stateMachineArn: 'flow', name: 'x' })";
    for label in [ALICE, "public"] {
        assert_eq!(
            dev.eval(label, &program(&[start, "put('k', 1)"])),
            json!(["ok", "ok"])
        );
    }
    let replaced = dev.home.trapeze(&["audit", "--json", "--kind", "replaced"]);
    let replaced: Value = serde_json::from_str(&replaced.success()).unwrap();
    // One is for the key, and the other for the run.
    assert_eq!(
        [&replaced["to"], &replaced["repeats"]],
        [&json!(ALICE), &json!(1)]
    );

    let prune = |time| dev.home.trapeze(&["store", "prune", "--runs-before", time]);
    assert_contains(prune("1h").success(), "Records of runs: 0.");
    assert_contains(prune("0s").success(), "Records of runs: 1.");
    assert_eq!(usage(&dev.home, "public")["data"], 256 + 1 + 1024);
    block_on(assert_counted(&database.connect()));
}

on_every_engine!(
    churn_keeps_to_its_own_history_and_a_rollback_says_so,
    an_expired_object_is_unreadable_before_it_is_collected,
    a_rollback_brings_back_nothing_that_a_lost_write_has_deleted,
    a_rollback_brings_back_nothing_that_a_later_lost_write_has_deleted,
    only_the_deletes_that_can_hide_nothing_are_pruned,
    old_runs_can_be_pruned_and_a_run_that_replaces_a_higher_one_is_audited,
);

#[test]
fn a_worker_deletes_the_bytes_of_objects_that_have_expired() {
    let database = TestDatabase::start(Engine::Sqlite);
    let home = Home::new().with_app(&format!("{POLICY}{QUOTAS}"), "", &[]);
    let home = home.with_variable("TRAPEZE_STORE", database.address());
    let dev = home.dev(&["--no-worker"]);
    dev.eval(ALICE, &program(&["s3('PUT', 'o', kB(200))"; 2]));
    database.query("UPDATE loose_blobs SET expires = 0");
    let chunks = || database.query("SELECT count(*) FROM blob_chunks");
    assert_eq!(chunks(), Some(2));
    let _worker = dev.worker(&[]);
    eventually("the replaced object is gone", || chunks() == Some(1));
    assert_eq!(
        dev.eval(ALICE, &program(&["s3('GET', 'o')"])),
        json!(["ok"])
    );
}

#[test]
fn a_rollback_names_an_object_whose_bytes_are_gone() {
    let shop = Shop::new(Engine::Sqlite, "[history]\nsize = '100kB'");
    shop.run("public", &["s3('PUT', 'o', kB(200))"]);
    let request = json!({ "activation_id": "bad", "value": {
        "code": program(&["s3('DELETE', 'o')", "s3('PUT', 'p', kB(200))"]),
        "__ow_headers": { "authorization": shop.home.bearer("public") },
    }});
    shop.proxy.post("/run", &request).result();
    let said = shop
        .home
        .trapeze(&["store", "rollback", "--activation", "bad"])
        .success();
    assert_contains(&said, "\"files/o\"\tcannot restore public");
    assert_contains(&said, "Not everything can be undone");
}
