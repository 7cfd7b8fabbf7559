//! Nothing that is owed depends on time after the answer.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use crate::sink::Sink;
use crate::support::{
    Dev, EVAL, Engine, Home, Output, POLICY, Proxy, Reply, TestDatabase, assert_contains,
    assert_lacks, deadline_in, eventually, python,
};
use crate::{BOB, init_like, on_every_engine};

/// More than go out at once. The first few are from before the raise.
const POSTS: usize = 12;
const TIME: Duration = Duration::from_secs(12);

fn policy(sink: &Sink) -> String {
    let origin = &sink.origin;
    format!(
        "{POLICY}[actions.test]\nraise_wait = '3s'\n[actions.eval]\nraise_wait = '3s'\n\
         [http.'{origin}']\naccepts = 'top'\n[buckets.outside]\nlabel = 'top'\nendpoint = '{origin}'\n"
    )
}

fn home() -> Home {
    (Home::new().with_variable("AWS_ACCESS_KEY_ID", "test"))
        .with_variable("AWS_SECRET_ACCESS_KEY", "test")
}

fn posting(sink: &Sink) -> String {
    format!(
        "for (let n = 0; n < {POSTS}; n++) {{
            if (n === 10) await t.raiseLabel('card:bob');
            await fetch(`{}/${{n}}`, {{ method: 'POST', body: 'x'.repeat(n * 30000) }});
        }}",
        sink.origin
    )
}

#[track_caller]
fn assert_each_post_came_once(sink: &Sink) {
    let mut expected: Vec<_> = (0..POSTS)
        .map(|n| format!("POST /{n} {}", n * 30000))
        .collect();
    let mut heard = sink.wait_for(POSTS);
    expected.sort();
    heard.sort();
    assert_eq!(heard, expected);
}

fn run(proxy: &Proxy, login: &str, code: &str) -> Reply {
    let value = json!({ "code": code, "__ow_headers": { "authorization": login } });
    let deadline = deadline_in(TIME);
    proxy.post("/run", &json!({ "value": value, "deadline": deadline }))
}

fn audit(home: &Home) -> Vec<String> {
    let outline = |line: &str| {
        let event: Value = serde_json::from_str(line).unwrap();
        format!("{} {}", event["kind"], event["channel"]).replace('"', "")
    };
    let lines = home.trapeze(&["audit", "--json"]).success();
    lines.lines().map(outline).collect()
}

fn waiting_rows(home: &Home) -> usize {
    let export = home.trapeze(&["store", "export", "-"]).success();
    let rows = |table| export.matches(&format!("[\"{table}\"")).count();
    rows("jobs") + rows("blob_chunks") + rows("loose_blobs")
}

#[test]
fn the_log_and_the_audit_are_whole_at_the_answer_though_a_server_hangs() {
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let mut proxy = home.action(EVAL, &[]);
    let code = format!(
        "await t.raiseLabel('card:bob');
        await fetch('{}', {{ method: 'POST' }});
        await refusal(t.raiseLabel('public'));
        console.log('last words');
        await sleep(60000);",
        sink.origin
    );
    run(&proxy, &home.bearer(BOB), &code).result();
    proxy.kill();
    assert_eq!(proxy.markers(), 1);
    assert_contains(proxy.stdout(), "last words");
    assert_eq!(audit(&home), ["raised null", "refused label"]);
    assert_eq!(sink.heard(), ["POST / 0"]);
}

#[test]
fn an_event_is_in_the_audit_while_its_code_still_runs() {
    let home = home().with_policy(POLICY);
    let proxy = home.action(EVAL, &[]);
    let code = "await fetch('http://127.0.0.1:9000').catch(() => {});
        while (!(await t.store.get('go'))) await sleep(20);";
    let go = "exports.main = () => require('trapeze').store.put('go', true)";
    home.write("go.js", go);
    let login = home.bearer(BOB);
    std::thread::scope(|scope| {
        scope.spawn(|| proxy.run_as(&login, json!({ "code": code })));
        eventually("it is there", || !audit(&home).is_empty());
        home.trapeze(&["run", "go.js", "--as", BOB]).success();
    });
    // An address that the policy does not list is no ordinary probe of the sandbox.
    assert_eq!(audit(&home), ["refused http"]);
}

#[test]
fn a_proxy_that_is_paused_at_its_answer_holds_no_lock() {
    const LOCK: &str = "import sqlite3, sys
sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')";
    let home = home().with_policy(POLICY);
    let (proxy, bob) = (home.action(EVAL, &[]), home.bearer(BOB));
    let code = "await refusal(t.raiseLabel('public'));
        for (let n = 0; n < 3; n++) t.store.put(`${n}`, 'x'.repeat(1e5));
        await sleep(2);";
    for login in [&*bob, "Bearer forged"].repeat(10) {
        run(&proxy, login, code);
        kill(proxy.pid(), Signal::SIGSTOP).unwrap();
        let mut lock = python();
        lock.args(["-c", LOCK]).arg(home.path("state/store.db"));
        let locked = Output::of(&mut lock, b"");
        let events = (locked.code == Some(0)).then(|| audit(&home));
        kill(proxy.pid(), Signal::SIGCONT).unwrap();
        locked.success();
        let last = ["refused label", "rejected login"][usize::from(login != bob)];
        assert_eq!(events.unwrap().last().unwrap(), last);
    }
}

fn without_a_worker(sink: &Sink, database: &TestDatabase) -> Dev {
    let home = home().with_variable("TRAPEZE_STORE", database.address());
    home.with_app(&policy(sink), "", &[]).dev(&["--no-worker"])
}

fn a_worker_makes_the_sends_that_outlast_a_raise(engine: Engine) {
    let (sink, database) = (Sink::start(), TestDatabase::start(engine));
    let dev = without_a_worker(&sink, &database);
    let mut removed = Proxy::start(dev.home.command(), &[]);
    init_like(&dev, "eval", &removed, json!({}));
    let answer = run(&removed, &dev.bearer(BOB), &posting(&sink)).result();
    assert_eq!(answer, json!({ "raised": true }));
    removed.kill();
    sink.answer();
    assert_eq!(sink.heard().len(), 8);
    let _worker = dev.worker(&[]);
    eventually("none is left", || waiting_rows(&dev.home) == 0);
    assert_each_post_came_once(&sink);
}

on_every_engine!(a_worker_makes_the_sends_that_outlast_a_raise);

#[test]
fn an_application_on_a_database_server_needs_no_worker_while_its_proxy_stays() {
    let (sink, database) = (Sink::start(), TestDatabase::start(Engine::Postgres));
    let dev = without_a_worker(&sink, &database);
    dev.invoke(BOB, "eval", json!({ "code": posting(&sink) }));
    sink.answer();
    eventually("none is left", || waiting_rows(&dev.home) == 0);
    assert_each_post_came_once(&sink);
}

#[test]
fn writes_to_a_bucket_keep_their_order_on_the_way_through_a_worker() {
    const WRITE: &str = "await t.raiseLabel('card:bob');
        const at = (key) => `${process.env.AWS_ENDPOINT_URL}/outside/${key}`;
        await fetch(at('first'), { method: 'PUT', body: 'x' });
        await fetch(at('large'), { method: 'PUT', body: 'x'.repeat(700000) });
        await fetch(at('first'), { method: 'DELETE' });";
    let sink = Sink::start();
    let dev = home()
        .with_app(&policy(&sink), "", &[])
        .dev(&["--no-worker"]);
    dev.invoke(BOB, "eval", json!({ "code": WRITE }));
    sink.answer();
    let _worker = dev.worker(&[]);
    eventually("none is left", || waiting_rows(&dev.home) == 0);
    let expected = [
        // The bucket had not answered it, so it is made again.
        "PUT /outside/first 1",
        "PUT /outside/first 1",
        "PUT /outside/large 700000",
        "DELETE /outside/first 0",
    ];
    assert_eq!(sink.heard(), expected);
}

#[test]
fn with_no_worker_another_proxy_makes_the_sends_of_one_that_is_removed() {
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let (mut removed, bob) = (home.action(EVAL, &[]), home.bearer(BOB));
    run(&removed, &bob, &posting(&sink)).result();
    removed.kill();
    sink.answer();
    assert_eq!(sink.heard().len(), 8);
    call_until_none_is_left(&home, &home.action(EVAL, &[]));
    assert_each_post_came_once(&sink);
}

fn call_until_none_is_left(home: &Home, proxy: &Proxy) {
    eventually("none is left", || {
        run(proxy, &home.bearer(BOB), "await sleep(200)").result();
        waiting_rows(home) == 0
    });
}

#[test]
fn a_proxy_that_was_paused_does_not_repeat_what_another_has_sent() {
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let paused = home.action(EVAL, &[]);
    run(&paused, &home.bearer(BOB), &posting(&sink)).result();
    kill(paused.pid(), Signal::SIGSTOP).unwrap();
    sink.answer();
    call_until_none_is_left(&home, &home.action(EVAL, &[]));
    kill(paused.pid(), Signal::SIGCONT).unwrap();
    run(&paused, &home.bearer(BOB), "await sleep(1000)").result();
    assert_each_post_came_once(&sink);
}

#[test]
fn what_nobody_has_sent_in_a_day_is_given_up() {
    const AGE: &str = "import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute('UPDATE jobs SET due = 0')
for table in ['loose_blobs', 'blob_charges']:
    database.execute(f'UPDATE {table} SET expires = expires - 86400')";
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let mut removed = home.action(EVAL, &[]);
    run(&removed, &home.bearer(BOB), &posting(&sink)).result();
    removed.kill();
    sink.answer();
    let mut age = python();
    Output::of(age.args(["-c", AGE]).arg(home.path("state/store.db")), b"").success();
    call_until_none_is_left(&home, &home.action(EVAL, &[]));
    assert_eq!(sink.heard().len(), 8);
    assert_lacks(
        home.trapeze(&["store", "export", "-"]).success(),
        "[\"blob_charges\"",
    );
}

#[test]
fn with_no_worker_a_proxy_that_stays_makes_its_own() {
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let proxy = home.action(EVAL, &[]);
    run(&proxy, &home.bearer(BOB), &posting(&sink)).result();
    sink.answer();
    assert_each_post_came_once(&sink);
    drop(proxy);
    assert_eq!(waiting_rows(&home), 0);
}

#[test]
fn a_proxy_that_was_paused_past_the_deadline_makes_its_sends_when_it_is_called() {
    let sink = Sink::start();
    let home = home().with_policy(&policy(&sink));
    let proxy = home.action(EVAL, &[]);
    let began = Instant::now();
    run(&proxy, &home.bearer(BOB), &posting(&sink)).result();
    kill(proxy.pid(), Signal::SIGSTOP).unwrap();
    std::thread::sleep(TIME.saturating_sub(began.elapsed()));
    kill(proxy.pid(), Signal::SIGCONT).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    sink.answer();
    call_until_none_is_left(&home, &proxy);
    assert_each_post_came_once(&sink);
}

#[test]
fn sends_that_are_kept_count_towards_the_quota_though_they_have_left() {
    let sink = Sink::start();
    sink.answer();
    let policy = policy(&sink) + "[quotas.labels]\n'card:{id}' = '1MB'";
    let home = home().with_policy(&policy);
    let proxy = home.action(EVAL, &[]);
    let code = format!(
        "await t.raiseLabel('card:bob');
        for (const n of [1, 2]) {{
            console.log((await fetch('{}', {{ method: 'POST', body: 'x'.repeat(6e5) }})).status);
            await sleep(200);
        }}",
        sink.origin
    );
    run(&proxy, &home.bearer(BOB), &code).result();
    assert_contains(proxy.stdout(), "202\n503\n");
    assert_eq!(sink.heard(), ["POST / 600000"]);
}
