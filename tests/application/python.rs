//! `import trapeze`, against the real shim and beside a Node action.

use serde_json::{Value, json};

use crate::support::{Dev, Home, POLICY, assert_contains};
use crate::{ALICE, BOB, CARD};

const EVAL: &str = "import trapeze as t
from trapeze import store
def refusal(call, *args):
    try: return call(*args)
    except t.TrapezeError as error: return [error.code, error.cause]
def main(args): return {'value': eval(args['code'])}";

fn dev() -> Dev {
    let manifest = "[actions.python]\ncode = 'eval.py'\n[streams.events]\nconsumers = ['keep']";
    let keep = "exports.main = (batch) => require('trapeze').store.put('batch', batch)";
    let home = Home::new().with_app(POLICY, manifest, &[("keep", keep)]);
    home.write("app/eval.py", EVAL);
    home.dev(&[])
}

#[track_caller]
fn python(dev: &Dev, label: &str, code: &str) -> Value {
    let mut result = dev.invoke(label, "python", json!({ "code": code }));
    assert_eq!(result.get("error"), None, "{code}");
    result["value"].take()
}

#[test]
fn the_store_is_the_one_that_node_sees() {
    let dev = dev();
    for (code, expected) in [
        (
            "[store.put('a/é ?%', {'n': None}), store.put('a/b', b'\\0\\xff'), store.put('null', None)]",
            json!([null, null, null]),
        ),
        (
            "[store.get('a/é ?%'), [*store.get('a/b')], store.get('null', 1), store.get('absent', 1)]",
            json!([{ "n": null }, [0, 255], null, 1]),
        ),
        (
            "[store.keys(), store.keys('a/', after='a/b'), store.entries('a/')[0][1].hex()]",
            json!([["a/b", "a/é ?%", "null"], ["a/é ?%"], "00ff"]),
        ),
        (
            "[store.list(limit=1).next, store.list('n')]",
            json!(["a/b", [[["null", null]], null]]),
        ),
        (
            "[store.compare_and_set('n', *pair) for pair in [(None, 1), (store.ABSENT, 1), (True, 2), (1, (2,)), ((2,), store.ABSENT)]]",
            json!([false, true, false, true, true]),
        ),
        (
            "[store.update('n', lambda n: n + 1, 0) for _ in range(2)]",
            json!([1, 2]),
        ),
        (
            "[store.delete('null'), store.put('large', b'x' * 2**21), len(store.get('large')), store.keys('n')]",
            json!([null, null, 1 << 21, ["n"]]),
        ),
        (
            "[refusal(store.put, *it)[0] for it in [('', 1), (1, 1), ('\\ud800', 1), ('a', {1}), ('a', b'x' * 5 * 2**20)]]",
            json!(["invalid", "invalid", "invalid", "invalid", "too_large"]),
        ),
    ] {
        assert_eq!(python(&dev, ALICE, code), expected, "{code}");
    }
    assert_eq!(dev.get(ALICE, "a/é ?%"), json!({ "n": null }));
    assert_eq!(python(&dev, BOB, "store.keys()"), json!([]));
}

#[test]
fn it_calls_publishes_and_raises() {
    let dev = dev();
    let call = "t.invoke('eval', {'code': 'return [await t.label()]'})";
    assert_eq!(python(&dev, ALICE, call), json!([ALICE]));
    let failing = "refusal(t.invoke, 'eval', {'code': 'return { error: 7 }'})";
    assert_eq!(python(&dev, ALICE, failing), json!(["failed", 7]));
    let refused = "[refusal(*it)[0] for it in [(t.invoke, 'absent'), (t.raise_label, 'user:bob'), (t.secret, 'key'), (t.grants.list,)]]";
    assert_eq!(
        python(&dev, ALICE, refused),
        json!(["no_action", "denied", "denied", "denied"])
    );
    assert_eq!(
        python(&dev, ALICE, "t.member('doc', 'a', 'b/%')"),
        "doc:a/b%2F%25"
    );

    let higher =
        "[*t.invoke('python', {'code': 'store.put(\"called\", t.label())'}, label='card:alice')]";
    assert_eq!(python(&dev, ALICE, higher), json!(["activationId"]));
    dev.until_stored(CARD, "called", &json!(CARD));

    let raising = "[t.raise_label('card:alice', {'value': 'fixed'}), store.put('raised', 1)]";
    assert_eq!(python(&dev, ALICE, raising), "fixed");
    assert_eq!(
        [ALICE, CARD].map(|it| dev.get(it, "raised")),
        [json!(null), json!(1)]
    );

    python(&dev, BOB, "t.publish('events', {'n': 1}, key='a&b=c')");
    dev.until(
        BOB,
        "return Boolean(await t.store.get('batch'))",
        &json!(true),
    );
    assert_contains(dev.get(BOB, "batch").to_string(), "a&b=c");
}
