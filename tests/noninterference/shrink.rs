//! Makes a case that leaks as small as it can. It only drops parts and chooses branches, which keeps the
//! generator's rules.

use serde_json::Value;

use crate::setting::Setting;
use crate::twins::Twins;

/// The workflows and sequences take a fixed number of these.
const FIXED_LISTS: [&str; 3] = ["items", "later", "programs"];

/// `None` if the case does not leak by itself.
pub fn shrink(setting: &Setting, case: &[Value]) -> Option<Vec<Value>> {
    let leaks_alone = |case: &[Value]| Twins::start(setting).leak(case).is_some();
    let mut used = Twins::start(setting);
    used.leak(case)?;
    // That is quicker, but misleads if the leak is through something that outlasts a case.
    let small = shrink_while(case, |case| used.leak(case).is_some());
    Some(match leaks_alone(&small) {
        true => small,
        false => shrink_while(case, leaks_alone),
    })
}

fn shrink_while(case: &[Value], mut leaks: impl FnMut(&[Value]) -> bool) -> Vec<Value> {
    let (mut case, mut next, mut has_shrunk) = (case.to_vec(), 0, false);
    loop {
        match smaller_lists(&case).into_iter().nth(next) {
            Some(candidate) if leaks(&candidate) => (case, has_shrunk) = (candidate, true),
            Some(_) => next += 1,
            None if has_shrunk => (next, has_shrunk) = (0, false),
            None => return case,
        }
    }
}

/// The largest cuts come first.
fn smaller_lists(list: &[Value]) -> Vec<Vec<Value>> {
    let with = |index: usize, items: &[Value]| [&list[..index], items, &list[index + 1..]].concat();
    let mut all: Vec<_> = (0..list.len()).map(|index| with(index, &[])).collect();
    for (index, item) in list.iter().enumerate() {
        if item["op"] == "if" {
            all.extend(["then", "else"].map(|it| with(index, item[it].as_array().unwrap())));
        }
        all.extend(smaller(item).into_iter().map(|it| with(index, &[it])));
    }
    all
}

/// Of a request or a step.
fn smaller(item: &Value) -> Vec<Value> {
    let mut all = Vec::new();
    for (name, field) in item.as_object().unwrap() {
        let pointers = match FIXED_LISTS.contains(&&**name) {
            true => (0..field.as_array().unwrap().len())
                .map(|index| format!("/{name}/{index}"))
                .collect(),
            false => vec![format!("/{name}")],
        };
        for pointer in pointers {
            let list = item.pointer(&pointer).and_then(Value::as_array);
            let program = list.filter(|it| it.iter().all(Value::is_object));
            for program in program.into_iter().flat_map(|it| smaller_lists(it)) {
                let mut copy = item.clone();
                *copy.pointer_mut(&pointer).unwrap() = program.into();
                all.push(copy);
            }
        }
    }
    all
}

#[test]
fn a_case_shrinks_to_the_steps_that_matter() {
    use serde_json::json;

    let [put, get] = ["put", "get"].map(|op| json!({ "op": op }));
    let branch = json!({ "op": "if", "then": [get], "else": [get, put] });
    let start = json!({ "op": "startExecution", "first": [get], "items": [[get], [get, branch]] });
    let case = [
        json!({ "as": "a", "program": [get] }),
        json!({ "as": "b", "program": [get, start, get] }),
    ];
    let small = shrink_while(&case, |case| json!(case).to_string().contains("put"));
    let start = json!({ "op": "startExecution", "first": [], "items": [[], [put]] });
    assert_eq!(small, [json!({ "as": "b", "program": [start] })]);
}
