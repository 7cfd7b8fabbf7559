//! `trapeze store keys` and `get`.

use serde_json::json;

use crate::support::{Home, assert_contains, assert_lacks};
use crate::{ALICE, Action, BOB, home, json_lines, s3};

#[test]
fn keys_and_get_show_what_one_label_sees() {
    let home = home("");
    let shop = Action::new(&home, "shop", &[]);
    let object = s3("PUT", "files/a/b", "'an object'");
    let code = "await t.store.put('k', 'bob'); await t.store.put('raw', Buffer.from('bytes'));
        await t.store.put('x\\n\\x1b[2J\\x9b', '\\x9b')";
    shop.run(BOB, "", &format!("{code}; {object}"));
    shop.run(ALICE, "", "await t.store.put('k', 'alice')");
    shop.run("admin", "", "await t.store.del('raw')");
    let store = |line: &str| {
        home.trapeze(&Vec::from_iter(
            ["store"].into_iter().chain(line.split(' ')),
        ))
    };
    for (line, expected) in [
        ("keys", "k\n\"x\\n\\u{1b}[2J\\u{9b}\""),
        ("keys --as user:alice", "k"),
        ("keys --as user:bob --prefix r", "raw"),
        ("keys --prefix x --json", r#"{"key":"x\n\u001b[2J\u009b"}"#),
        ("keys --bucket files --prefix a/", "a/b"),
        ("keys --bucket files --as user:alice", ""),
        ("get k", "\"alice\""),
        ("get k --as user:bob", "\"bob\""),
        ("get x\n\x1b[2J\u{9b}", r#""\u009b""#),
        ("get raw --as user:bob", "bytes"),
        ("get a/b --bucket files", "an object"),
    ] {
        assert_eq!(store(line).success(), expected, "{line}");
    }
    let line = json!({ "key": "k", "bytes": 7, "value": "alice" });
    assert_eq!(json_lines(&store("get k --json").success()), [line]);
    let hidden = store("get raw --as user:alice");
    assert_eq!((hidden.code, &*hidden.stdout), (Some(1), ""));
    assert_contains(
        hidden.stderr,
        "values that this label may not read (1 of them)",
    );
    assert_lacks(store("get raw").failure(), "may not read");
    assert_contains(
        store("keys --as usr:bob").failure(),
        "--as: the policy has no label",
    );
}

#[test]
fn they_work_with_no_policy() {
    let home = Home::new();
    let code = "exports.main = () => require('trapeze').store.put('k', 1).then(() => ({}))";
    home.write("put.js", code);
    home.trapeze(&["run", "put.js"]).success();
    assert_eq!(home.trapeze(&["store", "keys"]).success(), "k");
    assert_eq!(home.trapeze(&["store", "get", "k"]).success(), "1");
}
