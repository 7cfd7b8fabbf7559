//! Fuzzes definitions and expressions, and works out all that is accepted.

#[path = "../../tests/fuzz/harness.rs"]
mod harness;

use std::borrow::Cow;
use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::data::{Fallible, within_limits};
use super::intrinsics::INTRINSICS;
use super::tests::data;
use super::{Context, Kind, Machine, Setting, State};
use harness::{Input, fuzz, inputs};

const MACHINE: &str = include_str!("../../tests/fuzz/seeds/machine.json");
const WORDS: &str = "null|true|[]|{}|\\ud800|\\u0000|.$|$|$$|@|[*]|[0,0]|[?@]|[?$..*]|..*|[::-1]|&&|==|!|\
    length(|count(|value(|States.Array(|{\"Not\":|Map|Pass|Choice|End|States.ALL|9999-12-31T23:59:60-23:59";

/// Parses a definition. Returns `None` if it is refused, and checks that the error then gives its place.
fn parse(text: &str) -> Option<Machine> {
    let actions = BTreeSet::from(["receipt".into()]);
    let error = match Machine::parse("machine.json", text, &actions) {
        Ok(machine) => return Some(machine),
        Err(error) => error.to_string(),
    };
    assert!(
        error.contains("machine.json:") && error.len() < 20_000,
        "{error:.2000}"
    );
    None
}

/// Returns the output of a Pass state whose parameter is `expression`.
fn evaluate(expression: &str, data: &Value) -> Option<Fallible<Value>> {
    let state = json!({ "Type": "Pass", "Parameters": { "it.$": expression }, "End": true });
    let machine = parse(&json!({ "StartAt": "It", "States": { "It": state } }).to_string())?;
    let output = machine.states["It"].parameters_or(data, data, &context());
    Some(checked(output).map(|mut output| output["it"].take()))
}

fn context() -> Context<'static> {
    let mut context = Context::default();
    context.set("Task", || json!({ "Token": "t" }));
    context
}

fn checked(outcome: Fallible<Value>) -> Fallible<Value> {
    match &outcome {
        Ok(value) => drop(within_limits(value.clone()).unwrap()),
        Err(failure) => {
            assert!(failure.error.as_ref().unwrap().starts_with("States."));
            assert!(!failure.cause.as_ref().unwrap().is_empty());
        }
    }
    outcome
}

/// Evaluates all parts of a state, and returns the states that it may lead to.
fn work_out(state: &State) -> Vec<&String> {
    let (data, context) = (data(), context());
    let _ = checked(state.input.apply(&data, &context).map(Cow::into_owned));
    let _ = checked(state.parameters_or(&data, &data, &context));
    let _ = checked(state.output_with(&data, data.clone(), &context));
    assert!(state.retriers.iter().all(|it| it.delay(u32::MAX) >= 0));
    let mut next = Vec::from_iter(state.catchers.iter().map(|it| &it.next).chain(&state.next));
    match &state.kind {
        Kind::Choice(rules) => {
            for (rule, target) in rules {
                let _ = checked(rule.holds(&data, &context).map(Value::from));
                next.push(target);
            }
        }
        Kind::WaitFor(time) | Kind::WaitUntil(time) => drop(time.get(&data, &context)),
        Kind::Fail { cause, .. } => drop(Setting::get_any(cause, &data, &context)),
        Kind::Parallel(starts) => next.extend(starts),
        Kind::Map(map) => next.push(&map.start),
        Kind::Pass(_) | Kind::Task(_) | Kind::Succeed => {}
    }
    next
}

fn json_values() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        prop_oneof![-2..5_i64, Just(i64::MIN), Just(i64::MAX)].prop_map(Value::from),
        prop_oneof![Just(0.5), Just(-1e300)].prop_map(Value::from),
        "[a,é{}\"\\\\\0=]{0,5}|MD5".prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 12, 4, |inner| {
        let fields = proptest::collection::vec(("[ab]", inner.clone()), 0..3);
        prop_oneof![
            proptest::collection::vec(inner, 0..4).prop_map(Value::from),
            fields.prop_map(Value::from_iter),
        ]
    })
}

/// Generates the valid definition with one value replaced, by another of its own or by any. It is still JSON.
fn rearranged() -> impl Strategy<Value = Input> {
    let machine: Value = serde_json::from_str(MACHINE).unwrap();
    let (mut places, mut ahead) = (Vec::new(), vec![(String::new(), &machine)]);
    while let Some((place, value)) = ahead.pop() {
        let fields = value.as_object().into_iter().flatten();
        ahead.extend(fields.map(|(name, field)| (format!("{place}/{name}"), field)));
        let items = value.as_array().into_iter().flatten().enumerate();
        ahead.extend(items.map(|(at, item)| (format!("{place}/{at}"), item)));
        places.push((place, value.clone()));
    }
    let (places, values): (Vec<_>, Vec<_>) = places.into_iter().unzip();
    let changes = (
        select(places),
        prop_oneof![3 => select(values), 1 => json_values()],
    );
    changes.prop_map(move |(place, value)| {
        let mut machine = machine.clone();
        *machine.pointer_mut(&place).unwrap() = value;
        Input(machine.to_string().into())
    })
}

#[test]
fn a_definition_is_refused_with_its_place_or_leads_only_to_its_own_states() {
    parse(MACHINE).unwrap();
    let valid = vec![MACHINE.into(), MACHINE.replace('\n', "").into()];
    fuzz(prop_oneof![inputs(valid, WORDS), rearranged()], |input| {
        let Some(machine) = parse(&input.text()) else {
            return false;
        };
        let mut targets = machine
            .states
            .values()
            .flat_map(work_out)
            .chain([&machine.start]);
        assert!(targets.all(|name| machine.states.contains_key(name)));
        let saved = Machine::parse_saved(&machine.text).unwrap();
        assert!(saved.states.keys().eq(machine.states.keys()));
        true
    });
}

#[test]
fn an_expression_is_refused_or_gives_a_value_or_a_named_failure() {
    let valid = [
        "$['a b'].c",
        "$.list.[-1]",
        "$$.Task['Token']",
        "$..items[0,1]['price','n']",
        "$.list[0:3:2]",
        "$.items[?(@.price < 10 && !(@.n == $.n)) || length(@) > count($.list[*])].price",
        r"States.Format('it\'s \{{}\} and {}', $.n, States.JsonToString($.items[*]))",
        "States.ArrayPartition(States.ArrayRange(1, 9, 2), States.MathAdd($.n, 1))",
        "States.Array(1.5, 'x', null, States.StringSplit($.text, ','))",
    ];
    for expression in valid {
        evaluate(expression, &data()).unwrap().unwrap();
    }
    fuzz(inputs(valid.map(Into::into).into(), WORDS), |input| {
        evaluate(&input.text(), &data()).is_some()
    });
}

#[test]
fn an_intrinsic_takes_any_values() {
    let calls = (0..INTRINSICS.len(), [(); 3].map(|()| json_values()));
    fuzz(calls, |(which, values)| {
        let (name, count) = (INTRINSICS[*which].name, INTRINSICS[*which].arguments);
        let call = format!("{name}({})", ["$[0]", "$[1]", "$[2]"][..count].join(", "));
        evaluate(&call, &json!(values)).unwrap().is_ok()
    });
}

#[test]
fn encodings_and_names_come_back_unchanged() {
    let values = prop_oneof![json_values(), any::<String>().prop_map(Value::from)];
    fuzz((values, any::<String>()), |(value, name)| {
        let through_json = evaluate("States.StringToJson(States.JsonToString($))", value);
        assert_eq!(through_json, Some(Ok(value.clone())));
        let escaped = String::from_iter(name.chars().flat_map(|character| ['\\', character]));
        if let Some(found) = evaluate(&format!("$['{escaped}']"), &json!({ name: value })) {
            assert_eq!(found.as_ref(), Ok(value));
        }
        let through_base64 = evaluate("States.Base64Decode(States.Base64Encode($))", value);
        let through_base64 = through_base64.unwrap().ok();
        assert_eq!(through_base64.as_ref(), value.is_string().then_some(value));
        value.is_string()
    });
}
