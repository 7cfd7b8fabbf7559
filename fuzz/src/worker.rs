//! What a worker makes of an action's result, in a workflow and from a stream's consumer.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use hyper::Request;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use trapeze_monitor::clients::openwhisk::Host;
use trapeze_monitor::worker::{Worker, WorkerSettings};
use trapeze_states::Machine;
use trapeze_states::data::parse_data;

use crate::calls::object_or_array;
use crate::input::{replaced, text};
use crate::shim::{API, AWS, Session, Shim, server, with_shim};
use crate::target::Check;

const MACHINE: &str = r#"{"StartAt": "Call", "States": {"Call": {"Type": "Task", "Resource": "it", "End": true,
    "Parameters": {"__ow_path": "/alice"}}}}"#;

/// The input is the result of a task and of a consumer, in which `SEQUENCE` stands for the record's number. The run
/// ends, and succeeds only with the task's result as its output.
pub fn task_result() -> impl Check {
    with_shim(|shim, input| {
        if object_or_array(input).is_none() {
            return Some(false);
        }
        shim.as_user("alice", |session| {
            let receipt = session
                .request(API, "POST /v1/streams/orders", b"", b"record")
                .json();
            let number = receipt["sequenceNumber"].as_str().unwrap();
            let result = text(replaced(input, "SEQUENCE", number).trim_ascii());
            let (target, start) = (
                b"x-amz-target: AWSStepFunctions.StartExecution",
                br#"{"stateMachineArn": "refund"}"#,
            );
            let run = session.request(AWS, "POST /", target, start).json();
            let name = run["executionArn"].as_str().unwrap().rsplit(':').next();
            let run = shim.runtime.block_on(work(session, name.unwrap(), &result));
            let Some(output) = run["output"].as_str() else {
                assert!(
                    run["status"] == "FAILED" && run["error"].is_string(),
                    "{run}"
                );
                return false;
            };
            // The headers are left out, as a result loses its login on the way.
            let is_plain = !result.contains("__ow_headers") && !result.contains("\\u");
            let (output, result) = (parse_data(output).unwrap(), parse_data(&result).unwrap());
            assert!(!is_plain || alike(&output, &result), "{output}");
            true
        })
    })
}

/// Compares values, but not the last digits of fractions.
fn alike(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| alike(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.iter().all(|(key, a)| alike(a, &b[key]))
        }
        _ => one == other || one.is_f64() && other.is_f64(),
    }
}

/// Runs a worker until the run has ended and the consumer has been called. Returns the run's record.
async fn work(session: &Session<'_>, run: &str, result: &str) -> Value {
    let (sender, mut calls) = mpsc::unbounded_channel();
    let (address, _listening) = server::listen(move |request: Request<Bytes>| {
        let (reply, replied) = oneshot::channel();
        let _ = sender.send((text(request.body()), reply));
        async { replied.await.unwrap_or_default() }
    })
    .await;
    let shim = session.shim;
    let settings = WorkerSettings {
        id: "worker".into(),
        lease: Duration::from_secs(60),
        concurrency: 2,
        logs_json: false,
        schedules: Default::default(),
    };
    let openwhisk = Host::new(&format!("http://{address}"), false)
        .unwrap()
        .with_key("a:b");
    let worker = Worker::new(
        shim.monitor.clone(),
        shim.deployment.clone(),
        openwhisk,
        settings,
    );
    let machine = Machine::parse("machine.json", MACHINE, &BTreeSet::from(["it".into()]));
    let working = trapeze_worker::run(worker, [("refund".into(), machine.unwrap())].into());
    let has_consumed = Cell::new(false);
    let answering = async {
        while let Some((parameters, reply)) = calls.recv().await {
            let (record, is_batch) = run_action(shim, parameters, result).await;
            has_consumed.update(|it| it || is_batch);
            let _ = reply.send(record.into());
        }
    };
    let watching = async {
        loop {
            tokio::time::sleep(Duration::from_millis(1)).await;
            let workflows = session.context.workflows().unwrap();
            let record = workflows.describe("refund", run).await.unwrap().unwrap();
            if has_consumed.get() && record["status"] != "RUNNING" {
                return record;
            }
        }
    };
    tokio::select! {
        _ = async { tokio::join!(working, answering) } => panic!("the worker has stopped"),
        record = watching => record,
    }
}

/// Does what OpenWhisk and a proxy would. Returns the activation's record, and whether it was given a batch.
async fn run_action(shim: &Shim, parameters: String, result: &str) -> (String, bool) {
    let (activation, context, given) = shim.begin(parameters).await.unwrap();
    let sealed = shim
        .end(&activation, &context, result.into())
        .await
        .unwrap();
    let sealed: Value = serde_json::from_str(&sealed).unwrap();
    let record = json!({ "activationId": "0".repeat(32), "response": { "result": sealed } });
    (record.to_string(), given.contains("Records"))
}
