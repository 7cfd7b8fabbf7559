//! `trapeze store facets` and `rollback`.

use serde_json::json;

use crate::support::{Engine, TestDatabase, assert_contains, assert_lacks, eventually};
use crate::{ALICE, Action, BOB, events, home, json_lines, on_every_engine, s3};

const ENTRIES: &str = "return t.store.entries()";

fn an_actions_writes_are_undone_and_the_others_stand(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let [good, bad] = ["good", "bad"].map(|name| Action::new(&home, name, &[]));
    let (large, get) = (
        "'a'.repeat(100_000)",
        format!("return {}.length", s3("GET", "files/f", "''")),
    );
    let own = "for (const key of ['changed', 'deleted', 'hidden', 'mended']) await t.store.put(key, 'good');";
    good.run(
        ALICE,
        "g1",
        &format!("{own} {}", s3("PUT", "files/f", large)),
    );
    bad.run(ALICE, "early", "await t.store.put('early', 1)");
    let since = humantime::format_rfc3339_millis(
        std::time::SystemTime::now() + std::time::Duration::from_millis(1),
    );

    let harm = "for (const key of ['changed', 'changed', 'mended', 'new\\n']) await t.store.put(key, 'bad'); await t.store.del('deleted');";
    bad.run(
        ALICE,
        "b1",
        &format!("{harm} {}", s3("PUT", "files/f", "'b'.repeat(70_000)")),
    );
    bad.run("public", "b2", "await t.store.put('hidden', 'bad')");
    good.run(ALICE, "g2", "await t.store.put('mended', 'later')");
    let harmed = good.run(ALICE, "", ENTRIES);

    let since = since.to_string();
    let roll_back = ["store", "rollback", "--action", "bad", "--since", &since];
    let plan = home
        .trapeze(&[&roll_back[..], &["--dry-run"]].concat())
        .success();
    let expected = "\"changed\"\tremoves user:alice; restores user:alice\n\
        \"deleted\"\trestores user:alice\n\
        \"hidden\"\tremoves public; restores user:alice\n\
        \"mended\"\tlater writes stand\n\
        \"new\\n\"\tremoves user:alice\n\
        the object \"files/f\"\tremoves user:alice; restores user:alice\n\
        Writes: 7. Keys: 6.";
    assert_eq!(
        plan,
        format!("{expected} This was a dry run: nothing has changed.")
    );
    assert_eq!(
        (good.run(ALICE, "", ENTRIES), good.run(ALICE, "", &get)),
        (harmed, json!(70_000))
    );

    assert_eq!(home.trapeze(&roll_back).success(), expected);
    let mended = json!([
        ["changed", "good"],
        ["deleted", "good"],
        ["early", 1],
        ["hidden", "good"],
        ["mended", "later"]
    ]);
    assert_eq!(
        (good.run(ALICE, "", ENTRIES), good.run(ALICE, "", &get)),
        (mended, json!(100_000))
    );
    assert_eq!(good.run(BOB, "", ENTRIES), json!([]));
    // The bad object's bytes are to be deleted, and the restored one's are not.
    let loose = "SELECT count(*) FROM loose_blobs WHERE blob_id NOT IN (SELECT blob_id FROM facets WHERE blob_id IS NOT NULL)";
    assert_eq!(
        [
            database.query(loose),
            database.query("SELECT count(*) FROM loose_blobs")
        ],
        [Some(1); 2]
    );
    assert_eq!(home.trapeze(&roll_back).success(), "Writes: 0. Keys: 0.");
    assert_eq!(
        events(&home, &["--kind", "operated"], 1)[0]["channel"],
        "rollback"
    );

    home.trapeze(&["store", "rollback", "--activation", "g2"])
        .success();
    assert_eq!(good.run(ALICE, "", "return t.store.get('mended')"), "good");
}

fn facets_are_listed_in_order_with_their_writers(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home("").with_variable("TRAPEZE_STORE", database.address());
    let action = Action::new(&home, "shop", &[]);
    action.run(
        BOB,
        "one",
        &format!(
            "await t.store.put('é k', 'secret'); {}",
            s3("PUT", "files/f", "'abc'")
        ),
    );
    action.run(ALICE, "two", "await t.store.del('é k')");
    action.run("admin", "three", "await t.store.put('é k', [1])");

    let listed = |options: &[&str]| {
        home.trapeze(&[&["store", "facets"], options].concat())
            .success()
    };
    let all = json_lines(&listed(&["é k", "--json", "--values"]));
    let outlines: Vec<_> = all
        .iter()
        .map(|it| json!([it["label"], it["bytes"], it["value"], it["activation"]]))
        .collect();
    let expected = json!([
        [BOB, 8, "secret", "one"],
        [ALICE, null, null, "two"],
        ["admin", 3, [1], "three"]
    ]);
    assert_eq!(json!(outlines), expected);
    assert_contains(listed(&["é k"]), "user:alice\tdeleted\t");
    assert_lacks(listed(&["é k"]) + &listed(&["é k", "--json"]), "secret");
    assert_contains(listed(&["f", "--bucket", "files"]), "user:bob\t3 bytes\t");
    assert_contains(
        home.trapeze(&["store", "facets", "f"]).failure(),
        "\"f\" has no facets",
    );
}

fn the_history_is_kept_for_as_long_as_the_policy_says(engine: Engine) {
    const ROWS: &str =
        "SELECT (SELECT count(*) FROM writes) + (SELECT count(*) FROM dropped_facets)";
    const TWICE: &str = "await t.store.put('k', 1); await t.store.put('k', 2)";
    let database = TestDatabase::start(engine);
    let home = |keep| {
        home(&format!("[history]\nkeep = '{keep}'"))
            .with_variable("TRAPEZE_STORE", database.address())
    };
    let (off, brief) = (home("0s"), home("1ms"));
    Action::new(&off, "shop", &[]).run(BOB, "", TWICE);
    assert_eq!(database.query(ROWS), Some(0));

    let action = Action::new(&brief, "shop", &[]);
    action.run(BOB, "", &format!("{TWICE}; await sleep(10)"));
    eventually("the history is forgotten", || {
        database.query(ROWS) == Some(0)
    });
    let said = brief.trapeze(&["store", "rollback", "--action", "shop", "--since", "1h"]);
    assert_contains(&said.stderr, "the history is empty");
    assert_eq!(action.run(BOB, "", ENTRIES), json!([["k", 2]]));
    assert_contains(
        home("2y").trapeze(&["policy", "check"]).failure(),
        "up to a year",
    );
}

on_every_engine!(
    an_actions_writes_are_undone_and_the_others_stand,
    facets_are_listed_in_order_with_their_writers,
    the_history_is_kept_for_as_long_as_the_policy_says,
);
