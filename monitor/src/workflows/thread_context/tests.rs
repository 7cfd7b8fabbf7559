//! What a claimed thread refuses, whatever the worker's code does with it.

use std::cell::RefCell;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::value::RawValue;
use tempfile::TempDir;
use tokio::sync::oneshot;
use tokio::time::timeout;
use trapeze_policy::{Policy, SecurityContext};
use trapeze_states::Machine;

use super::{NewBranch, Pause, ThreadContext};
use crate::application::Application;
use crate::causes::Causes;
use crate::clients::openwhisk::Host;
use crate::database::Database;
use crate::deployment::Deployment;
use crate::keys::Key;
use crate::keys::envelope::Keys;
use crate::monitor::{Monitor, Resources};
use crate::worker::{Worker, WorkerSettings};
use crate::workflows::run::Run;

const POLICY: &str = "[logs]\nlabel = 'alice'\n[labels]\nalice = ['admin']\nadmin = []";
const MACHINE: &str = r#"{"StartAt": "End", "States": {"End": {"Type": "Succeed"}}}"#;

thread_local! {
    /// A turn is taken by a plain function, which hands its thread to the test through this.
    static CLAIMED: RefCell<Option<oneshot::Sender<ThreadContext>>> = const { RefCell::new(None) };
}

/// Claims the thread of a run of Alice's. Its OpenWhisk takes connections, and never answers.
async fn claim() -> (ThreadContext, TcpListener, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let policy = Arc::new(Policy::parse("policy.toml", POLICY).unwrap());
    let database = Database::sqlite(folder.path().join("store.db"));
    let deployment = Arc::new(Deployment {
        application: Application {
            actions: ["task".into()].into(),
            ..Application::default()
        },
        policy: policy.clone(),
        database: database.clone(),
        keys: Keys::new(Key::new(&"k".repeat(32)).unwrap().envelopes, []),
    });
    let alice = SecurityContext::of_user(policy.label("alice").unwrap());
    let resources = Resources {
        policy,
        database,
        state_directory: folder.path().into(),
        sealing_key: None,
        deployment: Some(deployment.clone()),
    };
    let monitor = Monitor::new(resources).unwrap();
    let run = Run {
        workflow: "flow".into(),
        name: "run".into(),
        label: (&alice.label).into(),
        input: "{}".into(),
        started: 0,
    };
    let writer = monitor.store.writer(None);
    let begun = run.begin(&deployment, writer, &alice, Causes::NONE);
    begun.await.unwrap();

    let address = format!("http://{}", listener.local_addr().unwrap());
    let openwhisk = Host::new(&address, false).unwrap().with_key("id:key");
    let settings = WorkerSettings {
        id: "worker".into(),
        lease: Duration::from_secs(600),
        concurrency: 2,
        logs_json: false,
        schedules: Default::default(),
    };
    let worker = Worker::new(monitor, deployment, openwhisk, settings);
    let machines = [("flow".into(), Machine::parse_saved(MACHINE).unwrap())];
    let (sender, claimed) = oneshot::channel();
    CLAIMED.set(Some(sender));
    let serving = worker.serve_threads(machines.into(), |thread| {
        CLAIMED.take().unwrap().send(thread).unwrap();
        std::future::pending()
    });
    tokio::select! {
        thread = claimed => (thread.unwrap(), listener, folder),
        () = serving => unreachable!(),
    }
}

fn payload() -> Box<RawValue> {
    RawValue::from_string("{}".into()).unwrap()
}

#[tokio::test]
async fn a_turn_that_gives_up_on_its_task_cannot_be_saved() {
    let (mut thread, _openwhisk, _folder) = claim().await;
    let payload = payload();
    let task = thread.run_action("task", &payload, None);
    assert!(timeout(Duration::from_millis(10), task).await.is_err());
    let refusal = thread.save(Pause::Until(0)).await.unwrap_err();
    assert_eq!(refusal.to_string(), "a thread has not waited for its task");
}

#[tokio::test]
async fn a_turn_whose_task_was_refused_can_be_saved() {
    let (mut thread, _openwhisk, _folder) = claim().await;
    let refusal = thread.run_action("absent", &payload(), None).await;
    assert!(!refusal.unwrap_err().is_retryable());
    thread.save(Pause::Until(0)).await.unwrap();
}

#[tokio::test]
async fn no_task_runs_while_a_branch_is_unsaved() {
    let (mut thread, _openwhisk, _folder) = claim().await;
    thread.start_branch(NewBranch {
        position: 0,
        state: "End",
        data: Ok(1.into()),
        holds_slot: false,
    });
    let refusal = thread.run_action("task", &payload(), None).await;
    let expected = "a thread has unsaved work before its task";
    assert_eq!(refusal.unwrap_err().to_string(), expected);
}

#[tokio::test]
async fn the_queue_learns_that_a_turn_has_been_above_the_log() {
    let (mut thread, _openwhisk, _folder) = claim().await;
    let (in_the_queue, alice) = (thread.job.clone(), thread.context.clone());
    let admin = alice.at(thread.worker.policy().label("admin").unwrap());
    for (to, is_hidden) in [(alice.clone(), false), (admin, true), (alice, true)] {
        thread.move_to(to);
        assert_eq!(in_the_queue.is_hidden.load(Ordering::Relaxed), is_hidden);
    }
}
