//! The application that runs the cases: the interpreter, a bucket, a stream and some workflows.

use serde_json::{Value, json};

use crate::setting::Setting;
use crate::support::Home;

pub const ACTION: &str = "interpreter";
pub const WORKFLOWS: [&str; 4] = ["chain", "map", "parallel", "callback"];
const CODE: [(&str, &str); 4] = [
    ("index", include_str!("interpreter/index.js")),
    ("operations", include_str!("interpreter/operations.js")),
    ("scrub", include_str!("interpreter/scrub.js")),
    ("wire", include_str!("interpreter/wire.js")),
];
/// It cuts short only what observers cannot see.
const RAISE_WAIT: &str = "150ms";
/// It holds one of the interpreter's hoards, with all that the other operations write, but not two.
const QUOTA: &str = "1MB";

/// Writes it to `app`. The ports are those of the test's servers.
pub fn write(home: &Home, setting: &Setting, reports: u16, servers: &[u16]) {
    for (name, code) in CODE {
        home.write(&format!("app/{ACTION}/{name}.js"), code);
    }
    let mut manifest = format!(
        r#"
name = "test"

[actions.{ACTION}]
code = "{ACTION}"
parameters = {{ ports = {{ reports = {reports}, servers = {servers:?} }} }}

[streams.events]
consumers = ["{ACTION}"]
attempts = 2
retry_wait = "1ms"
"#
    );
    for name in WORKFLOWS {
        home.write(&format!("app/{name}.json"), machine(name).to_string());
        manifest += &format!("[workflows.{name}]\ndefinition = \"{name}.json\"\n");
    }
    home.write("app/trapeze.toml", manifest);
    home.write("app/policy.toml", policy(setting, reports, servers));
}

fn policy(setting: &Setting, reports: u16, servers: &[u16]) -> String {
    let mut text = String::from("[labels]\n");
    for (name, above) in &setting.order {
        text += &format!("{name:?} = {above:?}\n");
    }
    let origins = setting
        .servers
        .iter()
        .map(|it| (&*it.accepts, &*it.replies));
    for (port, (accepts, replies)) in
        (servers.iter().zip(origins)).chain([(&reports, ("top", "public"))])
    {
        text += &format!("[http.\"http://127.0.0.1:{port}\"]\n");
        text += &format!("accepts = {accepts:?}\nreplies = {replies:?}\n");
    }
    text + &format!(
        "[quotas]\ndefault = {QUOTA:?}\n[buckets.objects]\n[actions.{ACTION}]\nraise_wait = {RAISE_WAIT:?}\n"
    )
}

/// Each runs programs of its input, and then `second`, which is given their result or their error.
fn machine(name: &str) -> Value {
    let first = task("first", "$.first");
    match name {
        "chain" => then_second(first),
        "callback" => {
            let mut payload = first["Parameters"].clone();
            (payload["token.$"], payload["isWatched"]) = ("$$.Task.Token".into(), true.into());
            then_second(json!({
                "Type": "Task",
                "Resource": "arn:aws:states:::lambda:invoke.waitForTaskToken",
                "Parameters": { "FunctionName": ACTION, "Payload": payload },
            }))
        }
        "map" => then_second(json!({
            "Type": "Map",
            "ItemsPath": "$.items",
            "MaxConcurrency": 1,
            "ItemSelector": { "context.$": "$.context", "item.$": "$$.Map.Item.Value" },
            "ItemProcessor": only("Item", task("item", "$.item")),
        })),
        _ => {
            // A failure at an observer's label would race with the start of the other branch.
            let mut main = then_second(first);
            main["States"]["Second"]["Catch"] =
                json!([{ "ErrorEquals": ["States.ALL"], "Next": "Caught" }]);
            main["States"]["Caught"] = json!({ "Type": "Succeed" });
            let branches = [main, only("Aside", task("aside", "$.items[0]"))];
            only("Both", json!({ "Type": "Parallel", "Branches": branches }))
        }
    }
}

fn task(part: &str, program: &str) -> Value {
    let parameters =
        json!({ "context.$": "$.context", "program.$": program, "part": part, "isWatched": false });
    json!({ "Type": "Task", "Resource": ACTION, "Parameters": parameters })
}

fn only(name: &str, mut state: Value) -> Value {
    state["End"] = true.into();
    json!({ "StartAt": name, "States": { name: state } })
}

fn then_second(mut first: Value) -> Value {
    (first["ResultPath"], first["Next"]) = ("$.previous".into(), "Second".into());
    first["Catch"] =
        json!([{ "ErrorEquals": ["States.ALL"], "ResultPath": "$.previous", "Next": "Second" }]);
    let mut second = task("second", "$.second");
    (second["Parameters"]["previous.$"], second["End"]) = ("$.previous".into(), true.into());
    json!({ "StartAt": "First", "States": { "First": first, "Second": second } })
}
