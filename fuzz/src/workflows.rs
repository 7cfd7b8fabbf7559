//! The state machines of workflows, and the data that actions give them.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde_json::{Value, json};
use trapeze_states::data::{Fallible, parse_data, within_limits};
use trapeze_states::{Context, Kind, Machine, Setting, State};

use crate::input::{fields, text};
use crate::target::Check;

const MACHINE: &str = include_str!("../seeds/machine.json");
const DATA: &str = include_str!("../seeds/data.json");

/// The input is a definition. If it is accepted, it leads only to its own states, and can be saved and read again.
pub fn workflow_definition() -> impl Check {
    let data = parse_data(DATA).unwrap();
    move |input: &[u8]| {
        let Some(machine) = parse(&text(input)) else {
            return false;
        };
        let targets = machine.states.values().flat_map(|it| work_out(it, &data));
        assert!(
            targets
                .chain([&machine.start])
                .all(|name| machine.states.contains_key(name))
        );
        let saved = Machine::parse_saved(&machine.text).unwrap();
        assert!(saved.states.keys().eq(machine.states.keys()));
        true
    }
}

/// The input is data, which every kind of state is given. It comes back from the intrinsic functions that encode it.
pub fn workflow_data() -> impl Check {
    let machine = parse(MACHINE).unwrap();
    let [through_json, through_base64] = [
        "States.StringToJson(States.JsonToString($.text))",
        "States.Base64Decode(States.Base64Encode($.text))",
    ]
    .map(|it| passing(it).unwrap());
    move |input: &[u8]| {
        let Ok(data) = checked(parse_data(&text(input))) else {
            return false;
        };
        machine
            .states
            .values()
            .for_each(|it| drop(work_out(it, &data)));
        if data["text"].is_string() && input.len() < 40_000 {
            for state in [&through_json, &through_base64] {
                assert_eq!(evaluate(state, &data).as_ref(), Ok(&data["text"]));
            }
        }
        true
    }
}

/// The fields are a path or a call of an intrinsic function, and data. They give a value or a named failure.
pub fn workflow_expression() -> impl Check {
    |input: &[u8]| {
        let [expression, data] = fields(input).map(text);
        let data = parse_data(if data.is_empty() { DATA } else { &data });
        let given = passing(&expression).zip(data.ok());
        given.is_some_and(|(state, data)| evaluate(&state, &data).is_ok())
    }
}

/// Parses a definition. Returns `None` if it is refused, and checks that the error then gives its place.
fn parse(text: &str) -> Option<Machine> {
    let parsed = Machine::parse("machine.json", text, &BTreeSet::from(["receipt".into()]));
    parsed
        .map_err(|error| crate::files::assert_is_clear(&error.to_string()))
        .ok()
}

/// Returns a Pass state whose one parameter is `expression`.
fn passing(expression: &str) -> Option<State> {
    let state = json!({ "Type": "Pass", "Parameters": { "it.$": expression }, "End": true });
    parse(&json!({ "StartAt": "It", "States": { "It": state } }).to_string())?
        .states
        .remove("It")
}

fn evaluate(state: &State, data: &Value) -> Fallible<Value> {
    checked(state.parameters_or(data, data, &context())).map(|mut output| output["it"].take())
}

fn context() -> Context<'static> {
    let mut context = Context::default();
    context.set("Task", || json!({ "Token": "t" }));
    context
}

/// Asserts that a value is within the limits, and that a failure has a name and a cause.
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
fn work_out<'a>(state: &'a State, data: &Value) -> Vec<&'a String> {
    let context = context();
    let _ = checked(
        state
            .input
            .apply(data, &context)
            .map(Cow::into_owned)
            .and_then(within_limits),
    );
    let _ = checked(state.parameters_or(data, data, &context));
    let _ = checked(state.output_with(data, data.clone(), &context));
    assert!(state.retriers.iter().all(|it| it.delay(u32::MAX) >= 0));
    let mut next = Vec::from_iter(state.catchers.iter().map(|it| &it.next).chain(&state.next));
    match &state.kind {
        Kind::Choice(rules) => {
            for (rule, target) in rules {
                let _ = checked(rule.holds(data, &context).map(Value::from));
                next.push(target);
            }
        }
        Kind::WaitFor(time) | Kind::WaitUntil(time) => drop(time.get(data, &context)),
        Kind::Fail { cause, .. } => drop(Setting::get_any(cause, data, &context)),
        Kind::Parallel(starts) => next.extend(starts),
        Kind::Map(map) => {
            drop(map.items.as_ref().map(|it| it.select(data, &context)));
            next.push(&map.start);
        }
        Kind::Pass(_) | Kind::Task(_) | Kind::Succeed => {}
    }
    next
}
