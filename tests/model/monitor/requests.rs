//! Makes a request of the real monitor, and spells the reply as the model does.

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::to_raw_value;
use serde_json::{Value, json};
use trapeze_monitor::calls::{Invocation, Invoked, Outcome};
use trapeze_monitor::streams::Record;
use trapeze_monitor::values::Precondition;
use trapeze_monitor::{Context, Fault, RaiseError, store};

use super::host::activation_id;
use crate::contents::bytes;

fn text(value: &store::Value) -> String {
    String::from_utf8(value.bytes.to_vec()).unwrap()
}

pub fn result_of(outcome: &Outcome) -> Value {
    serde_json::from_str(outcome.result.get()).unwrap()
}

pub fn refusal(fault: Fault) -> Value {
    match fault {
        Fault::Denied(_) => "flow".into(),
        Fault::Forbidden(why) if why.rule.contains("ceiling") => "ceiling".into(),
        Fault::Forbidden(_) => "writers".into(),
        other => panic!("{other}"),
    }
}

pub async fn call(cx: Arc<Context>, request: Value) -> Result<Invoked, Fault> {
    let invocation = Invocation {
        action: request["action"].as_str().unwrap().into(),
        is_blocking: request["blocks"] == true,
        wanted_label: request["to"].as_str().map(Into::into),
        retry_for: Duration::ZERO,
    };
    let payload = to_raw_value(&json!({ "input": request["input"] })).unwrap();
    cx.calls().invoke(invocation, payload).await
}

/// Carries out any request that neither starts nor ends an activation.
pub async fn make(cx: &Arc<Context>, request: &Value) -> Result<Value, Fault> {
    let field = |name: &str| request[name].as_str().unwrap();
    let value = |name: &str| request[name].as_str().map(bytes);
    match field("do") {
        "get" => Ok(json!({ "value": cx.store().get(field("key")).await?.as_ref().map(text) })),
        "list" => {
            let (view, mut entries) = (cx.store().view()?, Vec::new());
            let mut keys = view.keys(field("prefix"), request["after"].as_str(), 100);
            while request["limit"] != entries.len()
                && let Some((key, value)) = keys.next().await?
            {
                entries.push((String::from_utf8(key).unwrap(), text(&value)));
            }
            Ok(json!({ "entries": entries }))
        }
        kind @ ("write" | "compare-and-set") => {
            let expected = value("expected");
            let test: Precondition = Box::new(move |seen| seen == expected.as_ref());
            let test = (kind == "compare-and-set").then_some(test);
            let is_written = cx
                .store()
                .write(field("key").into(), value("value"), test)
                .await?;
            Ok(if is_written { "done" } else { "mismatch" }.into())
        }
        "raise" => {
            let fixed = request.get("fixed").map(Value::to_string);
            match cx.raise(field("to"), fixed.as_deref()).await {
                Ok(()) => Ok("done".into()),
                Err(RaiseError::Fault(fault)) => Err(fault),
                Err(other) => panic!("{other}"),
            }
        }
        "look up" => {
            let id = activation_id(request["id"].as_u64().unwrap() as usize);
            Ok(json!({ "outcome": cx.calls().look_up(&id).await?.as_ref().map(result_of) }))
        }
        "publish" => {
            let record = Record::new("key".into(), field("data").as_bytes(), 0)?;
            cx.put_records(field("stream").into(), vec![record]).await?;
            Ok("done".into())
        }
        other => panic!("there is no request {other}"),
    }
}
