//! Tests of paths, intrinsic functions, Choice rules, retries and the checks on a definition.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Context, Kind, Machine, State};

fn parse(state: &Value) -> Result<State, String> {
    let states = json!({ "It": state, "Next": { "Type": "Succeed" } });
    let text = json!({ "StartAt": "It", "States": states }).to_string();
    let machine = Machine::parse("w.json", &text, &BTreeSet::new());
    Ok(machine.map_err(|error| error.to_string())?.states["It"].clone())
}

fn data() -> Value {
    json!({ "n": 2, "text": "a,b", "list": [3, 1, 3], "a b": { "c": null }, "at": "2030-01-31T12:00:00+01:00",
            "items": [{ "price": 5 }, { "price": 20 }] })
}

/// Returns the output of a Pass state with these fields, or its error.
fn pass(mut fields: Value) -> Value {
    (fields["Type"], fields["Next"]) = (json!("Pass"), json!("Next"));
    let (state, raw, context) = (parse(&fields).unwrap(), data(), Context::default());
    let output = || {
        let input = state.input.apply(&raw, &context)?;
        state.output_with(
            &raw,
            state.parameters_or(&input, &input, &context)?,
            &context,
        )
    };
    output().unwrap_or_else(|failure| json!(failure.error))
}

#[test]
fn paths_and_intrinsics_give_their_values() {
    for (expression, expected) in [
        ("$['a b'].c", json!(null)),
        ("$.list[-1]", json!(3)),
        ("$.list.[1]", json!(1)),
        ("$.list[1:]", json!([1, 3])),
        ("$.items[*].price", json!([5, 20])),
        ("$.items[?(@.price < 10)]", json!([{ "price": 5 }])),
        ("$..price", json!([5, 20])),
        (
            r"States.Format('it\'s \{{}\} and {}', $.n, $.text)",
            json!("it's {2} and a,b"),
        ),
        (
            "States.StringToJson(States.JsonToString($.list))",
            json!([3, 1, 3]),
        ),
        (
            "States.Array(1, 'x', true, null, $.n)",
            json!([1, "x", true, null, 2]),
        ),
        ("States.ArrayPartition($.list, 2)", json!([[3, 1], [3]])),
        ("States.ArrayContains($.list, 1)", json!(true)),
        ("States.ArrayRange(5, 1, -2)", json!([5, 3, 1])),
        (
            "States.ArrayGetItem(States.ArrayUnique($.list), 1)",
            json!(1),
        ),
        ("States.MathAdd(States.ArrayLength($.list), -1)", json!(2)),
        ("States.Base64Encode('é')", json!("w6k=")),
        ("States.Base64Decode('w6k=')", json!("é")),
        (
            "States.Hash('abc', 'MD5')",
            json!("900150983cd24fb0d6963f7d28e17f72"),
        ),
        (
            "States.JsonMerge($.items[0], $['a b'], false)",
            json!({ "price": 5, "c": null }),
        ),
        ("States.MathRandom(7, 8)", json!(7)),
        ("States.StringSplit($.text, ',')", json!(["a", "b"])),
        (
            "States.ArrayLength(States.StringSplit(States.UUID(), '-'))",
            json!(5),
        ),
    ] {
        let output = pass(json!({ "Parameters": { "it.$": expression } }));
        assert_eq!(output, json!({ "it": expected }), "{expression}");
    }
}

#[test]
fn an_expression_that_cannot_be_worked_out_fails_the_state() {
    for (expression, error) in [
        ("$.absent", "States.Runtime"),
        ("$.list[3]", "States.Runtime"),
        ("States.ArrayGetItem($.list, 3)", "States.IntrinsicFailure"),
        ("States.ArrayRange(0, 5000, 1)", "States.IntrinsicFailure"),
        (
            "States.ArrayPartition($.list, 0)",
            "States.IntrinsicFailure",
        ),
        (
            "States.MathAdd(9223372036854775807, 1)",
            "States.IntrinsicFailure",
        ),
    ] {
        assert_eq!(
            pass(json!({ "Parameters": { "it.$": expression } })),
            error,
            "{expression}"
        );
    }
}

#[test]
fn a_path_whose_work_would_multiply_fails_before_it_starts() {
    let select = |path: &str, data: &Value| {
        let (path, context) = (super::Path::parse(path).unwrap(), Context::default());
        let found = path.select(data, &context).map(|found| found.into_owned());
        found.map_err(|failure| failure.cause.unwrap())
    };
    let nested = |inmost: Value| (0..90).fold(inmost, |inner, _| json!([inner]));
    let wide = Value::from_iter(0..3000);
    // None matches anything, so the limit on a result's size would not stop it.
    for (path, data) in [
        (format!("${}.x", "[0,0]".repeat(23)), nested(json!(0))),
        (
            format!("${}.x", r"[0,'\']',0]".repeat(23)),
            nested(json!(0)),
        ),
        ("$..*..x".into(), nested(Value::from(vec![0; 60_000]))),
        ("$[?$..x]".into(), wide.clone()),
        ("$[?count($ [*]) < 0]".into(), wide.clone()),
    ] {
        assert!(
            select(&path, &data).unwrap_err().contains("too long"),
            "{path}"
        );
    }
    for path in ["$[?@ == $[7] || @ == '$..x']", "$[7,'x']", "$..[7]..[7]"] {
        select(path, &wide).unwrap();
    }
}

#[test]
fn the_path_fields_apply_in_order() {
    for (fields, expected) in [
        (json!({ "InputPath": null }), json!({})),
        (
            json!({ "InputPath": "$.n", "ResultPath": "$.new.deep", "OutputPath": "$.new" }),
            json!({ "deep": 2 }),
        ),
        (
            json!({ "InputPath": "$.n", "ResultPath": "$.list[0]", "OutputPath": "$.list" }),
            json!([2, 1, 3]),
        ),
        (json!({ "InputPath": "$.n", "ResultPath": null }), data()),
        (
            json!({ "InputPath": "$.items[1]", "Parameters": { "a": [{ "b.$": "$.price" }], "c": "$.n" } }),
            json!({ "a": [{ "b": 20 }], "c": "$.n" }),
        ),
        (
            json!({ "ResultPath": "$.n.x" }),
            json!("States.ResultPathMatchFailure"),
        ),
    ] {
        assert_eq!(pass(fields.clone()), expected, "{fields}");
    }
}

#[test]
fn choice_rules_hold_as_the_language_says() {
    let test =
        |path: &str, operator: &str, operand: Value| json!({ "Variable": path, operator: operand });
    let (present, absent) = (
        test("$.x", "IsPresent", json!(true)),
        test("$.x", "IsNull", json!(true)),
    );
    for (mut rule, expected) in [
        (test("$.n", "NumericEquals", json!(2.0)), Some(true)),
        (test("$.n", "StringEquals", json!("2")), Some(false)),
        (
            test("$.n", "NumericLessThanPath", json!("$.list[0]")),
            Some(true),
        ),
        (
            test("$.text", "StringGreaterThanEquals", json!("b")),
            Some(false),
        ),
        (test("$.text", "StringMatches", json!("a*b")), Some(true)),
        (test("$.text", "StringMatches", json!(r"a\*")), Some(false)),
        (
            test("$.at", "TimestampEquals", json!("2030-01-31T11:00:00Z")),
            Some(true),
        ),
        (test("$.text", "IsTimestamp", json!(false)), Some(true)),
        (
            json!({ "Not": test("$.n", "IsBoolean", json!(true)) }),
            Some(true),
        ),
        (json!({ "And": [present, absent] }), Some(false)),
        (json!({ "Or": [present, absent] }), None),
    ] {
        rule["Next"] = json!("Next");
        let Kind::Choice(rules) = parse(&json!({ "Type": "Choice", "Choices": [rule] }))
            .unwrap()
            .kind
        else {
            panic!("not a Choice");
        };
        assert_eq!(
            rules[0].0.holds(&data(), &Context::default()).ok(),
            expected,
            "{rule}"
        );
    }
}

#[test]
fn a_retry_waits_longer_each_time_up_to_its_limit() {
    let retry = json!([{ "ErrorEquals": ["States.ALL"], "IntervalSeconds": 2.0, "BackoffRate": 3, "MaxDelaySeconds": 30 }]);
    let task = json!({ "Type": "Task", "Resource": "arn:aws:states:::activity:a", "Next": "Next", "Retry": retry });
    let retrier = parse(&task).unwrap().retriers.remove(0);
    assert_eq!(
        [0, 1, 2, 3, u32::MAX].map(|used| retrier.delay(used)),
        [2000, 6000, 18_000, 30_000, 30_000]
    );
}

#[test]
fn what_cannot_work_is_refused_at_load() {
    let deep = format!("{}1{}", "States.Array(".repeat(200), ")".repeat(200));
    for (state, why) in [
        (
            json!({ "Type": "Wait", "Seconds": 1, "Timestamp": "2030-01-31T12:00:00Z" }),
            "Seconds",
        ),
        (json!({ "Type": "Wait", "Seconds": -1 }), "whole number"),
        (
            json!({ "Type": "Pass", "ResultPath": "$.a[*]" }),
            "one place",
        ),
        (
            json!({ "Type": "Pass", "Parameters": { "a.$": deep } }),
            "deep",
        ),
        (
            json!({ "Type": "Pass", "Parameters": { "a.$": "$$.Excution" } }),
            "context object",
        ),
        (
            json!({ "Type": "Pass", "QueryLanguage": "JSONata" }),
            "JSONPath",
        ),
        (json!({ "Type": "Pass", "Retry": [] }), "Retry"),
        (
            json!({ "Type": "Task", "Resource": "arn:aws:states:::sqs:sendMessage" }),
            "not supported",
        ),
    ] {
        let mut state = state;
        state["Next"] = json!("Next");
        let error = parse(&state).unwrap_err();
        assert!(error.contains(why), "{state}: {error}");
    }
}
