use serde_json::json;

use crate::support::{EVAL, Home, POLICY, assert_contains, assert_lacks};
use crate::{ALICE, BOB, CARD, dev};

#[test]
fn a_callee_runs_at_its_callers_label_whatever_its_parameters_say() {
    let dev = dev("", &[]);
    let code = format!(
        "return t.invoke('eval', {{ __ow_headers: {{ authorization: {:?} }}, big: 'é'.repeat(300000),
           code: 'return {{ label: await t.label(), headers: p.__ow_headers, size: p.big.length }}' }})",
        dev.bearer(BOB)
    );
    let expected = json!({ "label": ALICE, "headers": {}, "size": 300_000 });
    assert_eq!(dev.eval(ALICE, &code), expected);
}

#[test]
fn a_call_that_does_not_block_may_go_up_and_never_down() {
    let dev = dev("", &[]);
    let put = "{ code: 'await t.store.put(`at`, await t.label())' }";
    let code = format!("return t.invoke('eval', {put}, {{ label: '{CARD}' }})");
    let id = dev.eval(ALICE, &code)["activationId"].take();
    assert_eq!(id.as_str().map(str::len), Some(32));
    dev.until_stored(CARD, "at", &json!(CARD));
    assert_eq!(dev.get(ALICE, "at"), json!(null));

    for (from, options) in [
        (CARD, "label: 'user:alice'"),
        (ALICE, "label: 'card:bob'"),
        (ALICE, "label: 'card:alice', blocking: true"),
    ] {
        let code = format!("return refusal(t.invoke('eval', {put}, {{ {options} }}))");
        assert_contains(dev.eval(from, &code).to_string(), "denied: ");
    }
    assert_eq!(dev.get(ALICE, "at"), json!(null));
    (dev.running).wait_for("a request was refused: card:alice may not flow to user:alice");
}

#[test]
fn a_caller_gets_the_same_whatever_its_callee_does_after_a_raise() {
    let dev = dev("", &[]);
    for ending in [
        "return { secret: 1 }",
        "throw new Error(`secret`)",
        "for (;;);",
        "process.exit(3)",
    ] {
        let code = format!(
            "return t.invoke('eval', {{ code: 'await t.raiseLabel(`{CARD}`, {{ taken: 1 }}); {ending}' }})"
        );
        assert_eq!(dev.eval(ALICE, &code), json!({ "taken": 1 }), "{ending}");
    }
}

#[test]
fn failures_and_mistakes_are_named() {
    let dev = dev("", &[]);
    for (call, expected) in [
        (
            "'eval', { code: 'throw new Error(`sold out`)' }",
            "failed: eval failed: sold out",
        ),
        (
            "'eval', { code: 'return { error: `no` }' }",
            "failed: eval failed: no",
        ),
        (
            "'evil'",
            r#"no_action: the application has no action "evil"; did you mean "eval"?"#,
        ),
        (
            "'eval', 5",
            "invalid: the parameters must be a JSON object or array",
        ),
        ("'eval', { a: 'x'.repeat(800000) }", "too_large: "),
        (
            "'eval', {}, { block: true }",
            r#"invalid: there is no option "block""#,
        ),
        (
            "'eval', { code: 'return { a: `x`.repeat(800000) }' }",
            "most that can pass between actions",
        ),
    ] {
        let said = dev.eval(ALICE, &format!("return refusal(t.invoke({call}))"));
        assert_contains(said.as_str().unwrap(), expected);
    }
}

#[test]
fn openwhisk_sees_only_ciphertext_between_actions() {
    let dev = dev("", &[("inner", EVAL)]);
    let code = "await t.invoke('inner', { code: 'return { word: `sword` + `fish` }' })";
    dev.eval(ALICE, code);
    let records = || {
        dev.rest("GET", "activations?name=inner&docs=true", &json!({}))
            .body
    };
    crate::support::eventually("it is recorded", || records() != json!([]));
    let result = records()[0]["response"]["result"].to_string();
    assert_contains(&result, r#"{"__trapeze":"v1."#);
    assert_lacks(&result, "swordfish");
}

#[test]
fn the_openwhisk_client_works_inside_an_action_and_reads_only_what_it_may() {
    let dev = Home::new()
        .with_clients()
        .with_app(POLICY, "", &[])
        .dev(&[]);
    let client = "const ow = require('openwhisk')(), name = 'eval';
                  const params = { code: 'return { label: await t.label() }' };";
    let code = "const failed = await ow.actions.invoke({ name, blocking: true, params: { code: 'return { error: 7 }' } })
                  .catch((error) => [error.statusCode, error.error.response.result]);
                return [await ow.actions.invoke({ name, params, blocking: true, result: true }), failed,
                        (await ow.actions.list()).map((action) => action.name)];";
    let expected = json!([{ "label": ALICE }, [502, { "error": 7 }], ["eval"]]);
    assert_eq!(dev.eval(ALICE, &format!("{client}{code}")), expected);

    let id = dev.eval(
        ALICE,
        &format!("{client}return (await ow.actions.invoke({{ name, params }})).activationId"),
    );
    let get = format!(
        "{client}return ow.activations.result({id}).then((it) => it.result, (it) => it.statusCode)"
    );
    dev.until(ALICE, &get, &json!({ "label": ALICE }));
    assert_eq!(dev.eval("admin", &get), json!({ "label": ALICE }));
    assert_eq!(dev.eval(BOB, &get), json!(404));

    let create =
        "return ow.actions.create({ name: 'x', action: 'x' }).catch((it) => it.statusCode)";
    assert_eq!(dev.eval(ALICE, &format!("{client}{create}")), json!(501));
    let key = dev.eval(ALICE, "return process.env.__OW_API_KEY");
    assert_eq!(key, json!("trapeze:none"));
}

#[test]
fn a_native_program_calls_over_http() {
    let script = "#!/bin/sh\ncurl -s -d '{\"code\": \"return { n: 1234567, at: await t.label() }\"}' \
                  \"$TRAPEZE_API/v1/invoke/eval\"\n";
    let home = Home::new().with_app(POLICY, "[actions.shell]\ncode = \"shell.sh\"", &[]);
    home.write("app/shell.sh", script);
    let result = home.dev(&[]).invoke(BOB, "shell", json!({}));
    assert_eq!(result, json!({ "n": 1_234_567, "at": BOB }));
}

#[test]
fn calls_that_outnumber_the_proxies_are_throttled_and_do_not_deadlock() {
    let deeper = "exports.main = ({ n }) => n === 0 ? { bottom: true } : require('trapeze')
                    .invoke('deeper', { n: n - 1 }).catch((error) => ({ stopped: error.code, n }))";
    let home = Home::new().with_app(POLICY, "", &[("deeper", deeper)]);
    let dev = home.dev(&["--proxies", "4"]);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            let call = || dev.invoke(ALICE, "deeper", json!({ "n": 2 }));
            scope.spawn(move || assert!(call().get("error").is_none()));
        }
    });
    assert_eq!(
        dev.invoke(ALICE, "deeper", json!({ "n": 3 })),
        json!({ "bottom": true })
    );
    let stopped = json!({ "stopped": "throttled", "n": 7 });
    assert_eq!(dev.invoke(ALICE, "deeper", json!({ "n": 10 })), stopped);
    assert_contains(dev.log(), "a call of deeper is throttled");
}

#[test]
fn a_call_that_outlasts_a_minute_is_followed_by_polling() {
    let manifest = "[actions.patient]\ncode = \"eval.js\"\ntimeout = \"2m\"";
    let dev = dev(manifest, &[]);
    let code = "return t.invoke('patient', { code: 'await sleep(61000); return { late: true }' })";
    let headers = json!({ "authorization": dev.bearer(ALICE) });
    let started = dev.rest(
        "POST",
        "actions/patient",
        &json!({ "code": code, "__ow_headers": headers }),
    );
    let path = format!(
        "activations/{}/result",
        started.body["activationId"].as_str().unwrap()
    );
    std::thread::sleep(std::time::Duration::from_secs(61));
    let result = || dev.rest("GET", &path, &json!({}));
    crate::support::eventually("it has ended", || result().status == 200);
    assert_eq!(result().body["result"], json!({ "late": true }));
}
