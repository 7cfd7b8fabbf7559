//! The database server crashes under load, and starts again. `store/servers.rs` stops it between activations.

use serde_json::json;

use crate::support::{
    Engine, Home, POLICY, TestDatabase, assert_contains, assert_lacks, eventually,
};
use crate::{WRITER, acknowledged, assert_kept, kill_tree, run, wait_for_more_writes};

const THROUGH_A_CRASH: &str = "const codes = new Set();
    for (let writes = 0; writes < 5; await sleep(5)) {
        await write().then(() => (writes += codes.size), (error) => {
            codes.add(error.code);
            console.log('failed');
            return sleep(100);
        });
    }
    return [...codes];";
/// It holds its record until the test lets it go, so that the worker has a claim during the crash.
const CONSUMER: &str = "const { store } = require('trapeze');
    exports.main = async ({ Records }) => {
        await store.put('started', true);
        while (!(await store.get('go'))) await new Promise((done) => setTimeout(done, 100));
        for (const { kinesis } of Records) await store.put(`seen/${atob(kinesis.data)}`, true);
        return {};
    };";
const STREAM: &str =
    "[streams.events]\nconsumers = [\"consumer\"]\nretry_wait = \"10ms\"\nattempts = 100";

fn crash(database: &mut TestDatabase) {
    kill_tree(database.pid());
    database.stop();
}

fn an_action_writes_on(database: &mut TestDatabase) {
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let proxy = home.action(WRITER, &[]);
    let client = *proxy;
    let writing = std::thread::spawn(move || run(client, THROUGH_A_CRASH));
    wait_for_more_writes(&proxy);
    crash(database);
    eventually("a write fails", || proxy.stdout().contains("failed"));
    database.resume();
    assert_eq!(writing.join().unwrap().result(), json!(["unavailable"]));
    assert_contains(proxy.stderr(), "the store");
    assert_lacks(proxy.log(), TestDatabase::PASSWORD);
    assert_kept(&proxy, &acknowledged(&proxy));
}

fn a_worker_delivers_on(database: &mut TestDatabase) {
    const BOB: &str = "user:bob";
    let home = Home::new().with_variable("TRAPEZE_STORE", database.address());
    let app = home.with_app(POLICY, STREAM, &[("consumer", CONSUMER)]);
    let dev = app.dev(&["--lease", "1s"]);
    dev.eval(
        BOB,
        "for (const n of [1, 2, 3]) await t.publish('events', n)",
    );
    dev.until_stored(BOB, "started", &json!(true));
    crash(database);
    dev.running.wait_for("the worker will try again");
    database.resume();
    let go = "return refusal(t.store.put('go', true))";
    dev.until(BOB, go, &json!("not refused"));
    let seen = "return t.store.keys({ prefix: 'seen/' }).catch(String)";
    dev.until(BOB, seen, &json!(["seen/1", "seen/2", "seen/3"]));
}

fn nothing_is_lost(engine: Engine) {
    let mut database = TestDatabase::start(engine);
    an_action_writes_on(&mut database);
    a_worker_delivers_on(&mut database);
}

#[test]
fn a_crash_of_postgres_loses_no_write_and_no_record() {
    nothing_is_lost(Engine::Postgres);
}

#[test]
fn a_crash_of_mariadb_loses_no_write_and_no_record() {
    nothing_is_lost(Engine::MariaDb);
}
