//! What the audit has, and what it never has.

use serde_json::{Value, json};

use crate::support::{Engine, TestDatabase, assert_contains, assert_lacks};
use crate::{ALICE, Action, BOB, events, home, on_every_engine, s3};

const CHANNELS: &str = r#"
[http."http://127.0.0.1:2"]
accepts = "public"
[buckets.outside]
label = "public"
endpoint = "http://127.0.0.1:2"
[actions.shop]
raise_wait = "2s"
"#;

fn outline(event: &Value) -> String {
    let fields = ["kind", "channel", "from", "to"].map(|name| event[name].as_str());
    fields
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(" ")
        .trim()
        .into()
}

#[test]
fn every_kind_of_refusal_is_there_with_its_labels_and_none_of_the_data() {
    let home = home(CHANNELS);
    let action = Action::new(&home, "shop", &[]);
    let code = format!(
        r"await refusal(t.raiseLabel('user:4111'));
        await refusal(t.raiseLabel('user:4112'));
        await fetch('http://127.0.0.1:2/4111');
        await fetch('http://x4111.example/').catch(() => {{}});
        {};
        const mail = ['-s', '-T', '-', '--mail-from', 'a@example.com', '--mail-rcpt', '4111@example.com', process.env.SMTP_URL];
        require('child_process').spawnSync('curl', mail, {{ input: 'Subject: 4111\r\n\r\n4111' }});
        require('fs').writeFile('/etc/4111', '', () => {{}});
        await sleep(100);
        await t.raiseLabel('card:alice');",
        s3("PUT", "outside/4111", "'4111'")
    );
    action.post(ALICE, "first", &code).result();
    action.proxy.run_as("Bearer 4111", json!({})).error(200);

    events(&home, &["--kind", "rejected"], 1);
    let all = crate::json_lines(&home.trapeze(&["audit", "--json"]).success());
    let mut outlines: Vec<_> = all.iter().map(outline).collect();
    outlines.sort();
    let expected = [
        "blocked user:alice",
        "raised user:alice card:alice",
        "refused email user:alice public",
        "refused http user:alice",
        "refused http user:alice public",
        "refused label user:alice user:{id}",
        "refused s3 user:alice public",
        "rejected login",
    ];
    assert_eq!(outlines, expected);
    assert!(all.iter().all(|event| event["action"] == "shop"));
    assert_lacks(json!(all).to_string(), "4111");

    let label = all
        .iter()
        .find(|event| event["channel"] == "label")
        .unwrap();
    assert_eq!(
        (&label["activation"], &label["repeats"]),
        (&json!("first"), &json!(1))
    );
    let line = "\trefused\tshop\tfirst\tuser:alice\tuser:{id}\tlabel\t×2\n";
    assert_contains(home.trapeze(&["audit"]).success(), line);
}

fn a_second_facet_is_a_conflict_and_the_filters_find_it(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let action = Action::new(&home, "shop", &[]);
    let writes = |key| {
        format!(
            "await t.store.put('{key}', 1); {}",
            s3("PUT", &format!("files/{key}"), "'x'")
        )
    };
    action.run(ALICE, "first", &writes("shared"));
    action.run(ALICE, "again", &writes("shared"));
    action.run(BOB, "apart", &writes("own"));
    action.run(
        BOB,
        "delete",
        "await t.store.put('gone', 1); await t.store.del('gone')",
    );
    action.run(ALICE, "after-delete", "await t.store.put('gone', 1)");
    action.run(BOB, "second", &writes("shared"));

    let found = &events(&home, &["--activation", "second", "--kind", "conflict"], 1)[0];
    assert_eq!(
        (&*outline(found), &found["repeats"]),
        ("conflict user:bob user:alice", &json!(1))
    );
    for (filter, value, count) in [
        ("--activation", "first", 0),
        ("--label", ALICE, 1),
        ("--label", "admin", 0),
        ("--action", "shop", 1),
        ("--action", "other", 0),
        ("--since", "1h", 1),
        ("--since", "2999-01-01", 0),
    ] {
        events(&home, &["--kind", "conflict,refused", filter, value], count);
    }
    assert_eq!(
        action.run("top", "", "return t.store.keys()"),
        json!(["gone", "own", "shared"])
    );
    assert_contains(
        home.trapeze(&["audit", "--since", "noon"]).failure(),
        "such as 30m",
    );
}

fn a_flood_keeps_to_its_own_share(engine: Engine) {
    const FLOOD: &str =
        "for (let n = 0; n < 50; n++) await refusal(t.raiseLabel(n % 2 ? 'public' : `user:${n}`))";
    let database = TestDatabase::start(engine);
    let home = home("[audit]\nkeep = 6").with_variable("TRAPEZE_STORE", database.address());
    let [quiet, loud] = ["quiet", "loud"].map(|name| Action::new(&home, name, &[]));
    quiet.run(BOB, "early", "await refusal(t.raiseLabel('public'))");
    loud.proxy.run(json!({})).error(200);
    for round in 0..12 {
        loud.run(BOB, &round.to_string(), FLOOD);
    }
    drop((quiet, loud));
    let kept = events(&home, &["--action", "loud", "--kind", "refused"], 6);
    assert_eq!(
        (&kept[0]["activation"], &kept[5]["repeats"]),
        (&json!("9"), &json!(24))
    );
    events(&home, &["--action", "quiet"], 1);
    events(&home, &["--kind", "rejected"], 1);
}

fn one_users_flood_leaves_anothers_events_in_the_same_action(engine: Engine) {
    const BOTH: &str = "await t.store.put('k', 1); await refusal(t.raiseLabel('user:nobody'))";
    let database = TestDatabase::start(engine);
    let home = home("[audit]\nkeep = 2").with_variable("TRAPEZE_STORE", database.address());
    let action = Action::new(&home, "shop", &[]);
    action.run("public", "", "await t.store.put('k', 0)");
    action.run(ALICE, "quiet", BOTH);
    for _ in 0..5 {
        action.run(BOB, "loud", BOTH);
    }
    events(&home, &["--activation", "quiet"], 2);
    events(&home, &["--activation", "loud"], 4);
}

fn replacing_a_higher_facet_is_in_the_audit_as_soon_as_it_is_in_the_store(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let action = Action::new(&home, "shop", &[]);
    let object = s3("PUT", "files/o", "'x'");
    let own = "await t.store.put('own', 1); await t.store.put('own', 2)";
    action.run(
        "admin",
        "",
        &format!("for (const key of 'abc') await t.store.put(key, 1); {object}"),
    );
    let harm = "await t.store.put('a', 2); await t.store.del('b'); await t.store.compareAndSet('c', undefined, 2)";
    let code = format!(
        "{own}; {harm}; {object}; await t.store.put('last', 1); while (!await t.store.get('seen')) await sleep(20)"
    );
    std::thread::scope(|scope| {
        scope.spawn(|| action.run(BOB, "bad", &code));
        crate::support::eventually("it has written", || {
            database.query("SELECT count(*) FROM writes") == Some(11)
        });
        let found = &events(&home, &["--kind", "replaced,conflict"], 1)[0];
        assert_eq!(
            (&*outline(found), &found["repeats"]),
            ("replaced user:bob admin", &json!(3))
        );
        Action::new(&home, "other", &[]).run(BOB, "", "await t.store.put('seen', 1)");
    });
}

on_every_engine!(
    one_users_flood_leaves_anothers_events_in_the_same_action,
    replacing_a_higher_facet_is_in_the_audit_as_soon_as_it_is_in_the_store,
    a_second_facet_is_a_conflict_and_the_filters_find_it,
    a_flood_keeps_to_its_own_share
);

#[test]
fn neither_a_delete_nor_an_answer_that_ends_the_container_escapes_it() {
    let home = home("");
    let mut action = Action::new(&home, "shop", &[]);
    action.run(ALICE, "", "await t.store.put('invoice', 1)");
    let code =
        "await t.store.del('invoice'); await refusal(t.raiseLabel('public')); return 'no object'";
    action
        .proxy
        .run_as(&home.bearer(BOB), json!({ "code": code }))
        .error(502);
    action.proxy.kill();
    let outlines: Vec<_> = events(&home, &[], 2).iter().map(outline).collect();
    assert_eq!(
        outlines,
        [
            "conflict user:bob user:alice",
            "refused label user:bob public"
        ]
    );
}
