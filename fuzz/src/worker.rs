//! What a worker makes of an action's result, in a workflow and from a stream's consumer, and of its answer to a token.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use hyper::{Request, Response};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use trapeze_monitor::activation::{Activation, ContextHandle};
use trapeze_monitor::clients::openwhisk::Host;
use trapeze_monitor::worker::{Worker, WorkerSettings};
use trapeze_states::Machine;
use trapeze_states::data::parse_data;

use crate::calls::object_or_array;
use crate::input::{fields, replaced, text};
use crate::shim::{API, AWS, Session, Shim, server, with_shim};
use crate::target::Check;

const MACHINE: &str = r#"{"StartAt": "Call", "States": {"Call": {"Type": "Task", "Resource": "it", "End": true,
    "Parameters": {"__ow_path": "/alice"}}}}"#;
const WAITING_MACHINE: &str = r#"{"StartAt": "Call", "States": {"Call": {"Type": "Task", "End": true,
    "Resource": "arn:aws:states:::lambda:invoke.waitForTaskToken",
    "Parameters": {"FunctionName": "it", "Payload": {"__ow_path": "/alice", "token.$": "$$.Task.Token"}}}}}"#;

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
            let run = start_run(session);
            let run = shim.runtime.block_on(work(session, &run, &result));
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

/// The fields are `Success`, `Failure` or `Heartbeat`, and the body of such an answer, in which `TOKEN` stands for a
/// waiting task's token. Only an outcome that is accepted closes the task, and the run then ends with it.
pub fn task_answer() -> impl Check {
    with_shim(|shim, input| {
        let [kind, body] = fields(input).map(text);
        if !["Success", "Failure", "Heartbeat"].contains(&&*kind) {
            return Some(false);
        }
        shim.as_user("alice", |session| {
            let (run, runtime) = (start_run(session), &shim.runtime);
            let (working, mut calls) = runtime.block_on(worker_for(shim, WAITING_MACHINE));
            let mut worker = JoinSet::new();
            worker.spawn_on(working, runtime.handle());
            let (parameters, reply) = runtime.block_on(calls.recv()).unwrap();
            let (activation, context, given) = runtime.block_on(shim.begin(parameters)).unwrap();
            let (task, given) = (
                Session::new(shim, context.context()),
                parse_data(&given).unwrap(),
            );
            let send = |kind: &str, body: &str| {
                let target = format!("x-amz-target: AWSStepFunctions.SendTask{kind}");
                let body = body.replace("TOKEN", given["token"].as_str().unwrap());
                let answer = task.request(AWS, "POST /", target.as_bytes(), body.as_bytes());
                answer.assert_is_explained();
                answer.is_success()
            };
            let is_accepted = send(&kind, &body);
            let was_open = send("Failure", r#"{"taskToken": "TOKEN", "error": "Late"}"#);
            assert_eq!(was_open, !is_accepted || kind == "Heartbeat");
            let _ = reply.send(
                runtime
                    .block_on(record_of(shim, &activation, &context, "{}"))
                    .into(),
            );

            let run = runtime.block_on(ended(session, &run, || true));
            let body = body.replace("TOKEN", given["token"].as_str().unwrap());
            let said = serde_json::from_str::<Outcome>(&body).unwrap_or_default();
            match (was_open, &*kind) {
                (true, _) => assert_eq!(run["error"], "Late"),
                (_, "Failure") => {
                    let error = run["error"].as_str().unwrap_or_default();
                    assert!(
                        run["status"] == "FAILED"
                            && said.error.unwrap_or_default().starts_with(error),
                        "{run}"
                    );
                }
                _ => {
                    let output = run["output"].as_str().map(|it| parse_data(it).unwrap());
                    let sent = parse_data(&said.output.unwrap()).unwrap();
                    assert!(output.is_some_and(|it| alike(&it, &sent)), "{run}");
                }
            }
            is_accepted
        })
    })
}

#[derive(Default, serde::Deserialize)]
struct Outcome {
    output: Option<String>,
    error: Option<String>,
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

/// A `Call` holds the parameters that a worker has sent to OpenWhisk, and takes the activation's record.
type Call = (String, oneshot::Sender<Bytes>);

/// Makes a worker for this machine, which works while the future is polled. Returns that with its calls.
async fn worker_for(
    shim: &Shim,
    machine: &str,
) -> (
    impl Future<Output = ()> + use<>,
    mpsc::UnboundedReceiver<Call>,
) {
    let (sender, calls) = mpsc::unbounded_channel();
    let (address, listening) = server::listen(move |request: Request<Bytes>| {
        let (reply, replied) = oneshot::channel();
        let _ = sender.send((text(request.body()), reply));
        async { Response::new(replied.await.unwrap_or_default()) }
    })
    .await;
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
    let machine = Machine::parse("machine.json", machine, &BTreeSet::from(["it".into()]));
    let working = trapeze_worker::run(worker, [("refund".into(), machine.unwrap())].into());
    let working = async move {
        let _listening = listening;
        let _ = working.await;
    };
    (working, calls)
}

/// Starts a run, and returns its name.
fn start_run(session: &Session<'_>) -> String {
    let target = b"x-amz-target: AWSStepFunctions.StartExecution";
    let start = br#"{"stateMachineArn": "refund"}"#;
    let run = session.request(AWS, "POST /", target, start).json();
    let name = run["executionArn"].as_str().unwrap().rsplit(':').next();
    name.unwrap().into()
}

/// Waits until the run has ended and `is_done` agrees. Returns the run's record.
async fn ended(session: &Session<'_>, run: &str, is_done: impl Fn() -> bool) -> Value {
    loop {
        tokio::time::sleep(Duration::from_millis(1)).await;
        let workflows = session.context.workflows().unwrap();
        let record = workflows.describe("refund", run).await.unwrap().unwrap();
        if is_done() && record["status"] != "RUNNING" {
            return record;
        }
    }
}

/// Runs a worker until the run has ended and the consumer has been called. Returns the run's record.
async fn work(session: &Session<'_>, run: &str, result: &str) -> Value {
    let shim = session.shim;
    let (working, mut calls) = worker_for(shim, MACHINE).await;
    let has_consumed = Cell::new(false);
    let answering = async {
        while let Some((parameters, reply)) = calls.recv().await {
            let (record, is_batch) = run_action(shim, parameters, result).await;
            has_consumed.update(|it| it || is_batch);
            let _ = reply.send(record.into());
        }
    };
    tokio::select! {
        _ = async { tokio::join!(working, answering) } => panic!("the worker has stopped"),
        record = ended(session, run, || has_consumed.get()) => record,
    }
}

/// Does what OpenWhisk and a proxy would. Returns the activation's record, and whether it was given a batch.
async fn run_action(shim: &Shim, parameters: String, result: &str) -> (String, bool) {
    let (activation, context, given) = shim.begin(parameters).await.unwrap();
    let record = record_of(shim, &activation, &context, result).await;
    (record, given.contains("Records"))
}

/// Ends an activation with this result, and returns its record.
async fn record_of(
    shim: &Shim,
    activation: &Activation<'_>,
    context: &ContextHandle,
    result: &str,
) -> String {
    let sealed = shim.end(activation, context, result.into()).await.unwrap();
    let sealed: Value = serde_json::from_str(&sealed).unwrap();
    let record = json!({ "activationId": "0".repeat(32), "response": { "result": sealed } });
    record.to_string()
}
