//! Listing, compare-and-set and the users, through the real binary.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use crate::on_every_engine;
use crate::support::{Engine, Home, POLICY, TestDatabase, assert_contains};

/// Runs the body of an async function.
pub const CODE: &str =
    "const { store, label } = require('trapeze'), assert = require('assert/strict');
    const main = async ({ js }) => ({ value: await eval(`(async () => { ${js} })()`) });";

pub fn home_with(database: &TestDatabase) -> Home {
    Home::new()
        .with_policy(POLICY)
        .with_variable("TRAPEZE_STORE", database.address())
}

fn pages_show_only_what_the_reader_may_see(engine: Engine) {
    const FILL: &str = "for (let n = 100; n < 400; n++) await store.put(`item/${n}`, n);
        await store.del('item/101');
        await store.put('item/102', Buffer.from([0, 255]));
        await store.put('item/103', 'é'.repeat(5000));
        for (const key of ['item', 'item0', 'a+b %&=?']) await store.put(key, null);
        for (const key of ['x', 'y', 'z']) await store.put(`large/${key}`, Buffer.alloc(4 << 20, key));";
    const CHECK: &str = "const prefix = 'item/';
        const first = await store.list({ prefix, limit: 3 });
        const entries = [['item/100', 100], ['item/102', Buffer.from([0, 255])], ['item/103', 'é'.repeat(5000)]];
        assert.deepEqual(first, { entries, next: 'item/103' });
        const last = await store.list({ prefix, after: 'item/397', limit: 2 });
        assert.deepEqual(last, { entries: [['item/398', 398], ['item/399', 399]], next: undefined });
        assert.deepEqual(await store.entries({ prefix: 'a+b %&' }), [['a+b %&=?', null]]);
        assert.equal((await store.list({ prefix: 'large/' })).next, 'large/x');
        assert.deepEqual((await store.entries({ prefix: 'large/' })).map(([, bytes]) => bytes.at(-1)), [120, 121, 122]);
        await assert.rejects(store.list({ limit: 0 }), /the limit must be 1 to 1000/);
        await assert.rejects(store.keys({ prefx: 'a' }), /unknown option .prefx/);
        return [(await store.keys({ prefix })).length, (await store.keys()).length];";
    let database = TestDatabase::start(engine);
    let home = home_with(&database);
    let proxy = home.action(CODE, &[]);
    let run = |label, js| {
        proxy
            .run_as(&home.bearer(label), json!({ "js": js }))
            .result()
    };
    run("user:bob", FILL);
    run(
        "user:eve",
        "for (const key of ['item/1005', 'item/101', 'item/400']) await store.put(key, 0);",
    );
    assert_eq!(run("user:bob", CHECK)["value"], json!([299, 305]));
}

fn a_compare_and_set_is_about_the_callers_own_view(engine: Engine) {
    const CHECK: &str = "const set = store.compareAndSet;
        return [
            await set('k', 'secret', 1), await set('k', undefined, { a: 1, b: new Date(0) }), await set('k', undefined, 2),
            await set('k', { b: new Date(0), a: 1 }, Buffer.from('1')), await set('k', 1, 3),
            await set('k', Buffer.from('1'), undefined), await store.get('k') === undefined,
        ];";
    const COUNT: &str =
        "await Promise.all([1, 2, 3, 4, 5].map(() => store.update('count', (n = 0) => n + 1)));";
    let database = TestDatabase::start(engine);
    let home = home_with(&database);
    let proxies = [(); 3].map(|()| home.action(CODE, &[]));
    let (bob, eve) = (home.bearer("user:bob"), home.bearer("user:eve"));
    let run = |index: usize, who, js| {
        proxies[index].run_as(who, json!({ "js": js })).result()["value"].clone()
    };
    run(0, &bob, "await store.put('k', 'secret');");
    assert_eq!(
        run(1, &eve, CHECK),
        json!([false, true, false, true, false, true, true])
    );
    assert_eq!(run(2, &bob, "return store.get('k');"), "secret");

    std::thread::scope(|scope| {
        for index in 0..proxies.len() {
            let (run, bob) = (&run, &bob);
            scope.spawn(move || (0..4).for_each(|_| drop(run(index, bob, COUNT))));
        }
    });
    assert_eq!(run(0, &bob, "return store.get('count');"), 60);
}

fn users_are_kept_beside_the_store(engine: Engine) {
    let database = TestDatabase::start(engine);
    let home = home_with(&database);
    let add = |name: &str, email| {
        let mut command = home.command();
        command.args([
            "user",
            "add",
            name,
            "--label",
            &format!("user:{name}"),
            "--email",
            email,
        ]);
        crate::support::Output::of(&mut command, b"password")
    };
    add("bob", "bob@example.com").success();
    add("Bob", "other@example.com").success();
    assert_contains(
        add("bob", "third@example.com").failure(),
        "a user with this name already",
    );
    assert_contains(
        add("bób", "BOB@example.com").failure(),
        "has this email address",
    );
    home.trapeze(&["user", "remove", "Bob"]).success();
    assert_eq!(
        home.trapeze(&["user", "list"]).success(),
        "bob\tuser:bob\tbob@example.com"
    );

    let proxy = home.action(CODE, &[]);
    let log_in = |name| {
        let header = format!(
            "Basic {}",
            BASE64_STANDARD.encode(format!("{name}:password"))
        );
        proxy.run_as(&header, json!({ "js": "return label();" }))
    };
    assert_eq!(log_in("bob").result()["value"], "user:bob");
    for name in ["BOB", "bob ", "bob\0"] {
        assert_contains(log_in(name).error(200), "wrong");
    }
}

on_every_engine!(
    pages_show_only_what_the_reader_may_see,
    a_compare_and_set_is_about_the_callers_own_view,
    users_are_kept_beside_the_store,
);

#[test]
fn any_language_can_page_and_compare_and_set() {
    const SCRIPT: &str = r#"#!/bin/sh
        put() { curl -s -o /dev/null -w '%{http_code},' -X PUT -H "$1" -d "$2" "$TRAPEZE_API/v1/store/k"; }
        printf '['
        put 'If-None-Match: *' one; put 'If-None-Match: *' two; put 'If-Match: nonsense' two
        tag=$(curl -si "$TRAPEZE_API/v1/store/k" | tr -d '\r' | sed -n 's/^etag: //p')
        put "If-Match: $tag" three; put "If-Match: $tag" four
        curl -s "$TRAPEZE_API/v1/keys?prefix=k"; printf ,; curl -s "$TRAPEZE_API/v1/entries"; echo ']'"#;
    let result = Home::new().action(SCRIPT, &[]).run(json!({})).result();
    let entries = json!({ "entries": [{ "key": "k", "base64": "dGhyZWU=" }], "next": null });
    assert_eq!(
        result,
        json!([204, 412, 400, 204, 412, { "keys": ["k"], "next": null }, entries])
    );
}
