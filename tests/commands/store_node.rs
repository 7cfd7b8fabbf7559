//! The store through `require('trapeze')`.

use serde_json::{Value, json};

use crate::support::{Home, POLICY, assert_contains};

/// Makes each of `calls`, and returns what they gave.
const CALLER: &str = "const { store } = require('trapeze');
    const main = ({ calls }) => Promise.all(calls.map(([name, ...rest]) => store[name](...rest)));";

/// Runs the body of an async function that has `store` and `assert`.
#[track_caller]
fn evaluate(body: &str) -> Value {
    let start = "const { store, TrapezeError } = require('trapeze');
        const assert = require('assert/strict');";
    let code = format!("{start} async function main() {{ {body} }}");
    Home::new().action(&code, &[]).run(json!({})).result()
}

#[test]
fn json_and_bytes_come_back_as_they_were_put() {
    let body = "
        const values = [null, false, 0, '', 'é\\0', [], { code: 'absent' }, Buffer.alloc(0),
            Buffer.from([0, 255]), Buffer.from('{}'), Buffer.alloc(4 << 20, 7)];
        for (const value of values) {
            await store.put('k', value);
            assert.deepEqual(await store.get('k'), value);
        }
        await store.put('k', new Uint8Array([1, 2, 3]).subarray(1));
        assert.deepEqual(await store.get('k'), Buffer.from([2, 3]));
        await store.del('k');
        return [typeof await store.get('k'), typeof await store.get('never'), await store.keys()];";
    assert_eq!(evaluate(body), json!(["undefined", "undefined", []]));
}

#[test]
fn an_array_buffer_or_a_view_of_one_is_stored_as_its_bytes() {
    let body = "
        const { buffer } = new Uint8Array([1, 2, 3, 4]);
        const stored = [];
        for (const value of [buffer, new DataView(buffer, 1, 2), new Uint16Array(buffer, 2)]) {
            await store.put('k', value);
            stored.push([...await store.get('k')]);
        }
        return stored;";
    assert_eq!(evaluate(body), json!([[1, 2, 3, 4], [2, 3], [3, 4]]));
}

#[test]
fn any_text_is_a_key_of_its_own_and_keys_are_sorted() {
    let longest = "é".repeat(512);
    let odd = "a|A|a |a\0|a/b|a%2Fb|/|.|..|../label|?x#y|%|_|__proto__|🎪|\u{ff5e}";
    let mut keys: Vec<_> = odd.split('|').chain([&*longest]).collect();
    let home = Home::new();
    let proxy = home.action(CALLER, &[]);
    let call = |calls: Value| proxy.run(json!({ "calls": calls })).result();
    call(keys.iter().map(|key| json!(["put", key, key])).collect());
    let values = call(keys.iter().map(|key| json!(["get", key])).collect());
    assert_eq!(values, json!(keys));
    keys.sort_unstable();
    assert_eq!(call(json!([["keys"]])), json!([keys]));
}

#[test]
fn a_bad_key_or_value_is_refused_and_the_old_value_stays() {
    let body = "
        await store.put('k', 'old');
        const refusal = (key, value) =>
            store.put(key, value).catch((error) => error instanceof TrapezeError && error.code);
        return Promise.all([
            ...['', 7, '\\ud83c', 'é'.repeat(513)].map((key) => refusal(key, 1)),
            refusal('k', undefined), refusal('k', Buffer.alloc((4 << 20) + 1)), store.get('k'),
        ]);";
    let expected = [&["invalid"; 5][..], &["too_large", "old"]].concat();
    assert_eq!(evaluate(body), json!(expected));
}

#[test]
fn each_label_reads_the_newest_write_that_it_may_see() {
    const LABELS: [&str; 4] = ["public", "user:bob", "user:eve", "admin"];
    let home = Home::new().with_policy(POLICY);
    let proxy = home.action(CALLER, &[]);
    let [public, bob, eve, admin] = &LABELS.map(|label| home.bearer(label));
    let call = |who: &str, calls| proxy.run_as(who, json!({ "calls": calls })).result();
    for (writer, write, seen) in [
        (bob, Some(1), [None, Some(1), None, Some(1)]),
        (eve, Some(2), [None, Some(1), Some(2), Some(2)]),
        (admin, None, [None, Some(1), Some(2), None]),
        (public, Some(3), [Some(3); 4]),
        (bob, None, [Some(3), None, Some(3), None]),
    ] {
        let write = write.map_or(json!(["del", "k"]), |n| json!(["put", "k", n]));
        call(writer, json!([write]));
        for (reader, value) in [public, bob, eve, admin].into_iter().zip(seen) {
            let keys = Vec::from_iter(value.map(|_| "k"));
            let view = call(reader, json!([["get", "k"], ["keys"]]));
            assert_eq!(view, json!([value, keys]), "after {write}");
        }
    }
}

#[test]
fn the_store_is_closed_while_the_code_loads() {
    let home = Home::new();
    let code =
        "import { store } from 'trapeze'; await store.put('k', 1); export function main() {}";
    let error = home.proxy(&[]).init(code).error(502);
    assert_contains(error, "call this from the action's main function");
}

#[test]
fn the_limit_on_the_list_of_keys_counts_their_escapes() {
    let body = "for (let n = 0; n < 700; n++) await store.put('\\x01'.repeat(1020) + n, 1);
        return store.keys().then(() => ['listed'], (error) => [error.code]);";
    assert_eq!(evaluate(body), json!(["too_large"]));
}
