//! `trapeze store export` and `import`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;
use trapeze_monitor::sql;

use crate::support::{Engine, Home, Output, POLICY, TestDatabase, assert_contains, block_on};
use crate::{ALICE, Action, BOB, home, s3};

const KEY: &str = "a-key-that-both-homes-share-0123456789";
const MANIFEST: &str = "[streams.news]\nconsumers = ['reader']";
const READER: &str = "exports.main = ({ Records }) => require('trapeze').store.update('read', (all = []) => [...all, ...Records.map((it) => atob(it.kinesis.data))]).then(() => ({}));";

fn application(store: &TestDatabase) -> Home {
    let home = Home::new().with_app(
        &format!("{POLICY}[buckets.files]"),
        MANIFEST,
        &[("reader", READER)],
    );
    home.with_empty_flow()
        .with_variable("TRAPEZE_STORE", store.address())
        .with_variable("TRAPEZE_KEY", KEY)
}

#[test]
fn a_store_goes_through_all_three_databases_whole_and_its_work_goes_on() {
    let engines = [
        Engine::Sqlite,
        Engine::MariaDb,
        Engine::Postgres,
        Engine::Sqlite,
    ];
    let stores = engines.map(TestDatabase::start);
    let dev = application(&stores[0]).dev(&["--no-worker"]);
    let add = [
        "user",
        "add",
        "zoë",
        "--label",
        BOB,
        "--policy",
        "app/policy.toml",
    ];
    Output::of(dev.home.command().args(add), b"password").success();
    dev.eval(
        BOB,
        "await t.store.put('k', 'first'); await t.store.put('empty', Buffer.alloc(0))",
    );
    let started = dev.eval(
        ALICE,
        &format!(
            "await t.store.put('k', 'second'); {};
        for (const n of [1, 2, 3]) await t.publish('news', n, {{ key: 'one' }});
        return states('StartExecution', {{ stateMachineArn: 'flow', name: 'run' }})",
            s3("PUT", "files/large", "'a'.repeat(600_000)")
        ),
    );
    dev.home.trapeze(&["action", "disable", "other"]).success();
    drop(dev);

    let export = |store| {
        application(store)
            .trapeze(&["store", "export", "-"])
            .success()
    };
    let sorted = |text: &str| {
        let mut lines: Vec<_> = text.lines().map(String::from).collect();
        lines.sort();
        lines
    };
    let mut text = export(&stores[0]);
    for store in &stores[1..] {
        let home = application(store);
        home.write(
            "saved on Windows.jsonl",
            format!("\u{feff}{}\r\n\r\n", text.replace('\n', "\r\n")),
        );
        home.trapeze(&["store", "import", "saved on Windows.jsonl"])
            .success();
        let again = export(store);
        assert!(sorted(&again) == sorted(&text));
        text = again;
    }
    for store in &stores[1..] {
        let dev = application(store).dev(&[]);
        assert_eq!(
            [dev.get(BOB, "k"), dev.get("admin", "k")],
            ["first", "second"]
        );
        dev.eval(BOB, "await t.store.put('k', 'third')");
        assert_eq!(dev.get("admin", "k"), "third");
        assert_eq!(
            dev.eval(
                ALICE,
                &format!("return {}.length", s3("GET", "files/large", "''"))
            ),
            600_000
        );
        dev.until_stored(ALICE, "read", &json!(["1", "2", "3"]));
        let status = format!("return (await states('DescribeExecution', {started})).status");
        dev.until(ALICE, &status, &json!("SUCCEEDED"));
        assert_contains(dev.home.trapeze(&["user", "list"]).success(), "zoë");
        assert_eq!(dev.home.trapeze(&["action", "disabled"]).success(), "other");
    }
}

fn a_released_export_is_taken_in_and_counted(engine: Engine) {
    const RELEASED: &str = r#"{"format":"trapeze-store","version":1}
["facets","aw==","user:","bob",1,"MQ==",null]
["facets","Zw==","user:","bob",0,"",null]
["facets","/2Yvbw==","user:","alice",2,"AAAAAAABAAA=","blob"]
["loose_blobs","old",7,null]
["audit_events",7,"raised","shop","id","public","admin","",1]
["jobs","lane","app/lanes","admin",0,"","",0,"e30="]
["stream_records","lane","admin",2,"e30="]
{"rows":7}"#;
    let store = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", store.address());
    Output::of(
        home.command().args(["store", "import", "-"]),
        RELEASED.as_bytes(),
    )
    .success();
    assert_eq!(
        home.trapeze(&["store", "usage"]).success(),
        "user:alice\t64.3 kB\t0 B\nadmin\t258 B\t0 B\nuser:bob\t258 B\t0 B"
    );
    assert_eq!(store.query("SELECT count(*) FROM facets"), Some(2));
}

crate::on_every_engine!(a_released_export_is_taken_in_and_counted);

#[test]
fn every_column_of_the_schema_is_exported_but_the_historys_and_the_usage() {
    const SOURCE: &str = include_str!("../../monitor/src/admin/archive.rs");
    let select = sql!(
        "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' \
         AND t.name NOT IN ('writes', 'dropped_facets', 'history_gaps', 'label_usage', '_sqlx_migrations', 'sqlite_sequence')"
    );
    let store = TestDatabase::start(Engine::Sqlite);
    let columns = block_on(store.connect().fetch(select)).unwrap();
    assert!(columns.len() > 70);
    for [table, column] in columns
        .iter()
        .map(|row| [0, 1].map(|at| row.text(at).unwrap()))
    {
        let line = SOURCE
            .lines()
            .find(|line| line.contains(&format!("table({table:?}")));
        let mut words = line.unwrap_or_default().split(['"', ',', ' ']);
        assert!(words.any(|word| word == column), "{table}.{column}");
    }
}

#[test]
fn a_bad_file_or_a_used_store_takes_in_nothing() {
    let (from, to) = (home(""), home(""));
    assert_contains(
        from.trapeze(&["store", "export", "x"]).failure(),
        "there is no store",
    );
    Action::new(&from, "shop", &[]).run(
        BOB,
        "",
        "await t.store.put('a', 1); await t.store.put('b', 2)",
    );
    from.trapeze(&["store", "export", "x"]).success();
    assert_eq!(
        from.path("x").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert_contains(
        from.trapeze(&["store", "export", "x"]).failure(),
        "exists already",
    );
    assert_contains(
        from.trapeze(&["store", "import", "x"]).failure(),
        "is not empty",
    );

    let whole = fs::read_to_string(from.path("x")).unwrap();
    let lines: Vec<_> = whole.lines().collect();
    for (text, why) in [
        (String::new(), "cut short"),
        (lines[..3].join("\n"), "cut short"),
        (whole[..whole.len() - 4].into(), "line 5: it is not JSON"),
        (
            whole.replace(lines[2], ""),
            "it counts 3 rows, and there are 2",
        ),
        (
            whole.replace(lines[2], lines[1]),
            "line 3: the store failed",
        ),
        (
            whole.replace("\"version\":3", "\"version\":4"),
            "a newer Trapeze",
        ),
        (
            whole.replace("label_orders", "users; --"),
            "line 4: it names no table",
        ),
        (
            whole.replace("\"Yg==\"", "\"!\""),
            "line 3: it does not fit",
        ),
        (whole.repeat(2), "line 6: it follows the last line"),
        (lines[1..].join("\n"), "line 1: this is not what"),
    ] {
        let import = Output::of(to.command().args(["store", "import", "-"]), text.as_bytes());
        assert_contains(import.failure(), why);
    }
    Output::of(
        to.command().args(["store", "import", "-"]),
        whole.as_bytes(),
    )
    .success();
}
