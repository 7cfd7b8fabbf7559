//! What a label may hold, through the real binary.

use serde_json::json;
use trapeze_monitor::store::Store;
use trapeze_policy::Label;

use crate::shop::{ALICE, BOB, QUOTAS, Shop, program, usage};
use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains, block_on, eventually};
use crate::{assert_counted, bytes, on_every_engine, policy};

fn a_label_is_refused_for_its_own_data_alone_and_can_still_delete(engine: Engine) {
    let shop = Shop::new(engine, "");
    shop.run("public", &["put('notice', 1500)"]);
    let fill = [
        "put('a', 600)",
        "put('b', 600)",
        "put('a', 1000)",
        "put('c', 30)",
    ];
    assert_eq!(shop.run(BOB, &fill), json!(["ok", "ok", "ok", "ok"]));
    assert_eq!(
        shop.run(ALICE, &fill),
        json!(["ok", "over_quota", "ok", "over_quota"])
    );
    assert_eq!(usage(&shop.home, ALICE)["data"], 256 + 1 + 1000 * 1024);
    assert_contains(shop.proxy.stderr(), "user:alice past its quota of 1 MB");

    // Only the delete that hides something from her counts.
    assert_eq!(
        shop.run(ALICE, &["del('notice')", "del('b')", "del('nothing')"]),
        json!(["ok", "ok", "ok"])
    );
    assert_eq!(
        usage(&shop.home, ALICE)["data"],
        256 + 1 + 1000 * 1024 + 256 + 6
    );
    assert_eq!(shop.run("admin", &["t.store.keys()"]), json!([["a", "c"]]));

    // A lower write frees what it drops, for its owners and not for the writer.
    shop.run("public", &["put('a', 0)"]);
    assert_eq!(
        usage(&shop.home, "public")["data"],
        256 + 6 + 1500 * 1024 + 256 + 1
    );
    let again = [
        "put('b', 600)",
        "put('c', 600)",
        "del('b')",
        "put('c', 600)",
    ];
    assert_eq!(
        shop.run(ALICE, &again),
        json!(["ok", "over_quota", "ok", "ok"])
    );
    assert_contains(
        shop.home.trapeze(&["store", "usage"]).success(),
        "public\t1.5 MB\t",
    );
    shop.assert_counted();
}

fn objects_and_parts_count_while_they_are_written(engine: Engine) {
    let shop = Shop::new(engine, "");
    let objects = [
        "s3('PUT', 'a', kB(2000))",
        "s3('PUT', 'a', kB(700))",
        "s3('PUT', 'b', kB(700))",
        "put('k', 700)",
        "s3('DELETE', 'a')",
    ];
    assert_eq!(
        shop.run(ALICE, &objects),
        json!(["QuotaExceeded", "ok", "QuotaExceeded", "over_quota", "ok"])
    );
    let id = shop.run(ALICE, &["s3('POST', 'a?uploads')"]);
    let upload = format!("a?uploadId={}", id[0].as_str().unwrap());
    let part = format!("s3('PUT', '{upload}&partNumber=1', kB(400))");
    // A part that is replaced keeps its bytes.
    let steps = [
        &part,
        &part,
        &part,
        "put('k', 700)",
        &format!("s3('DELETE', '{upload}')"),
        "put('k', 700)",
    ];
    assert_eq!(
        shop.run(ALICE, &steps),
        json!(["ok", "ok", "QuotaExceeded", "over_quota", "ok", "ok"])
    );
    shop.assert_counted();
}

fn a_recount_finds_what_an_earlier_release_has_written(engine: Engine) {
    let shop = Shop::new(engine, "");
    shop.run(ALICE, &["put('k', 1)", "s3('PUT', 'o', kB(200))"]);
    let data = || usage(&shop.home, ALICE)["data"].as_i64().unwrap_or(0);
    let before = data();
    shop.database.query("UPDATE facets SET blob_bytes = 0");
    shop.database.query("DELETE FROM label_usage");
    assert_eq!(data(), 0);
    shop.home
        .trapeze(&["store", "usage", "--recount"])
        .success();
    // The blob's own record is not found again.
    assert_eq!(data(), before - 512);
}

on_every_engine!(
    a_label_is_refused_for_its_own_data_alone_and_can_still_delete,
    objects_and_parts_count_while_they_are_written,
    a_recount_finds_what_an_earlier_release_has_written,
);

#[test]
fn uploads_that_were_all_begun_first_leave_no_more_than_the_history_holds() {
    let shop = Shop::new(Engine::Sqlite, "");
    let ids = shop.run(ALICE, &["s3('POST', 'a?uploads')"; 8]);
    for id in ids.as_array().unwrap() {
        let upload = format!("a?uploadId={}", id.as_str().unwrap());
        let part = format!("s3('PUT', '{upload}&partNumber=1', kB(500))");
        let abort = format!("s3('DELETE', '{upload}')");
        assert_eq!(shop.run(ALICE, &[&part, &abort]), json!(["ok", "ok"]));
    }
    let chunks = shop.database.query("SELECT count(*) FROM blob_chunks");
    assert_eq!(chunks, Some(4));
}

#[test]
fn a_store_that_is_full_of_expired_blobs_recovers() {
    let shop = Shop::new(Engine::Sqlite, "[quotas]\ntotal = '2MB'");
    shop.database
        .query("INSERT INTO loose_blobs (blob_id, expires, size) VALUES ('old', 0, 3000000)");
    assert_eq!(shop.run(ALICE, &["put('k', 1)"]), json!(["unavailable"]));
    eventually("there is room", || {
        shop.run(ALICE, &["put('k', 1)"]) == json!(["ok"])
    });
}

#[test]
fn new_members_of_a_family_stop_at_the_total() {
    let shop = Shop::new(Engine::Postgres, "[quotas]\ntotal = '2MB'");
    let outcomes = ["a", "b", "c"].map(|id| shop.run(&format!("user:{id}"), &["put('k', 900)"]));
    assert_eq!(json!(outcomes), json!([["ok"], ["ok"], ["unavailable"]]));
    assert_contains(shop.proxy.stderr(), "reached its total of 2 MB");
    assert_eq!(
        shop.run("user:c", &["s3('PUT', 'o', kB(900))"]),
        json!(["ServiceUnavailable"])
    );
    assert_eq!(shop.run("user:a", &["del('k')"]), json!(["ok"]));
}

#[test]
fn what_is_sent_after_a_raise_changes_nothing_of_the_lower_labels_usage() {
    const BEFORE: i64 = 512 + 256 * 1024;
    let shop = Shop::new(Engine::Sqlite, "");
    for (label, ending) in [("user:a", "end(kB(300))"), ("user:b", "destroy()")] {
        let send = format!(
            "(async () => {{
            const request = require('http').request(`${{process.env.AWS_ENDPOINT_URL}}/files/o`, {{ method: 'PUT' }});
            const ended = new Promise((done) => request.on('error', done).on('response', done));
            request.write(kB(300));
            while (!await t.store.get('{label}')) await sleep(20);
            await t.raiseLabel('admin');
            request.{ending};
            await ended;
        }})()"
        );
        std::thread::scope(|scope| {
            scope.spawn(|| shop.run(label, &[&send]));
            eventually("a chunk is stored", || {
                usage(&shop.home, label)["data"] == BEFORE
            });
            let (store, permit) = (
                Store(shop.database.connect()),
                policy().write_store(&Label::public()),
            );
            block_on(store.write(&permit, label, Some(&bytes("go")))).unwrap();
        });
        assert_eq!(usage(&shop.home, label)["data"], BEFORE);
    }
}

fn records_dead_letters_and_runs_count(engine: Engine) {
    const MANIFEST: &str = "[streams.news]\nconsumers = ['reader']\nattempts = 1";
    const READER: &str = "exports.main = ({ Records }) => Records[0].kinesis.partitionKey === 'bad' ? { error: 'no' } : {};";
    let database = TestDatabase::start(engine);
    let start = |options: &[&str]| {
        let home = Home::new().with_app(
            &format!("{POLICY}{QUOTAS}"),
            MANIFEST,
            &[("reader", READER)],
        );
        home.with_empty_flow()
            .with_variable("TRAPEZE_STORE", database.address())
            .dev(options)
    };
    let publish =
        |key| format!("outcome(t.publish('news', 'a'.repeat(350_000), {{ key: '{key}' }}))");
    let run = "aws('AWSStepFunctions.StartExecution', { stateMachineArn: 'flow', input: `\"${'a'.repeat(200_000)}\"` })";
    let record = "aws('Kinesis_20131202.PutRecord', { StreamName: 'news', PartitionKey: 'k', Data: kB(200).toString('base64') })";
    let steps = program(&[
        &publish("good"),
        &publish("bad"),
        &publish("good"),
        record,
        run,
    ]);
    let refused = "ServiceQuotaExceededException";
    assert_eq!(
        start(&["--no-worker"]).eval(ALICE, &steps),
        json!(["ok", "ok", "over_quota", refused, refused])
    );
    block_on(assert_counted(&database.connect()));

    let dev = start(&[]);
    eventually("the records have been dealt with", || {
        database.query("SELECT count(*) FROM stream_records") == Some(0)
    });
    assert_eq!(
        dev.eval(ALICE, &program(&["put('k', 700)", run])),
        json!(["over_quota", "ok"])
    );
    eventually("the run has ended", || {
        database.query("SELECT count(*) FROM workflow_runs") == Some(0)
    });
    block_on(assert_counted(&database.connect()));
}

on_every_engine!(records_dead_letters_and_runs_count);
