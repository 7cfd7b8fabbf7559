//! The time of the answer after a raise, on a paused clock, where too late shows as well as too early.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use trapeze_policy::Policy;

use super::{Action, Activation, ContextHandle, Process, ReleaseError, Request, RunError};
use crate::database::Database;
use crate::keys::Key;
use crate::login::Authenticator;
use crate::monitor::{Monitor, Resources};
use crate::users::Users;

const POLICY: &str = "[labels]\nalice = ['admin']\nadmin = []\n[actions.lifted]\nruns_at = 'admin'";
const FIXED: &str = r#"{"fixed":true}"#;
const REAL: &str = r#"{"secret":1}"#;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
struct Failed(String);

impl From<ReleaseError> for Failed {
    fn from(error: ReleaseError) -> Self {
        Self(error.to_string())
    }
}

impl RunError for Failed {
    fn is_timeout(&self) -> bool {
        false
    }

    fn is_retryable(&self) -> bool {
        false
    }
}

/// A `Run` describes one activation for `alice`, with a wait of 1,000 ms after a raise. Times are in
/// milliseconds.
#[derive(Clone, Copy)]
struct Run {
    action: &'static str,
    deadline: u64,
    /// At each of these times from its start, the code raises to that label.
    raises: &'static [(u64, &'static str)],
    ends_at: u64,
    fails: bool,
}

#[derive(Debug, PartialEq)]
struct Seen {
    answer: Result<String, Failed>,
    answered_at: u64,
    stopped_at: u64,
}

const RUN: Run = Run {
    action: "plain",
    deadline: 60_000,
    raises: &[(200, "admin")],
    ends_at: 200,
    fails: false,
};

/// A raise waits for the database, and a paused clock would jump to its timeout meanwhile. The clock stands
/// still for as long as a blocking task runs.
async fn in_no_time<T>(work: impl Future<Output = T>) -> T {
    let (_working, done) = std::sync::mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || done.recv());
    work.await
}

impl Run {
    async fn observe(self) -> Seen {
        let folder = tempfile::tempdir().unwrap();
        let policy = Arc::new(Policy::parse("policy.toml", POLICY).unwrap());
        let database = Database::sqlite(folder.path().join("store.db"));
        let key = Key::new(&"k".repeat(32)).unwrap();
        let authenticator = Authenticator::new(policy.clone(), &key, Users(database.clone()));
        let request = Request {
            parameters: "{}".into(),
            label: policy.label("alice").ok(),
            ..Request::default()
        };
        let resources = Resources {
            policy,
            database,
            state_directory: folder.path().into(),
            sealing_key: None,
            deployment: None,
        };
        let monitor = Monitor::new(resources).unwrap();
        let action = Action {
            name: self.action.into(),
            raise_wait: Duration::from_secs(1),
            trusted_digest: None,
            membership: None,
        };
        let (start, limit) = (Instant::now(), Duration::from_millis(self.deadline));
        let elapsed = || start.elapsed().as_millis() as u64;
        let admitted = Activation::admit(&action, Some(&authenticator), request, limit);
        let (activation, input) = admitted.await.unwrap();
        let handle = ContextHandle::new(monitor.clone(), 1024);
        let process = Process {
            context: &handle,
            ready_at: start,
            unguarded: None,
        };
        activation.begin(process, input, |_| {}).await.unwrap();
        in_no_time(activation.raise_at_entry(&handle))
            .await
            .unwrap();
        let code = async {
            for &(at, label) in self.raises {
                sleep(Duration::from_millis(at - elapsed())).await;
                in_no_time(handle.context().raise(label, Some(FIXED)))
                    .await
                    .unwrap();
            }
            sleep(Duration::from_millis(self.ends_at - elapsed())).await;
            (!self.fails)
                .then(|| REAL.to_owned())
                .ok_or(Failed("it threw".into()))
        };
        let outcome = tokio::select! {
            biased;
            _ = activation.time_is_up(&handle) => Err(Failed("it was stopped".into())),
            outcome = code => outcome,
        };
        let stopped_at = elapsed();
        let verdict = activation.judge(&monitor, Some(&handle), outcome, start);
        Seen {
            answer: activation.release(verdict).await,
            answered_at: elapsed(),
            stopped_at,
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_answer_comes_exactly_one_wait_after_the_raise_whatever_the_code_does() {
    for fails in [false, true] {
        for ends_at in [200, 201, 700, 1099, 1100, 1150, 1200, 1201, 100_000] {
            let expected = Seen {
                answer: Ok(FIXED.into()),
                answered_at: 1200,
                stopped_at: ends_at.min(1100),
            };
            assert_eq!(
                Run {
                    ends_at,
                    fails,
                    ..RUN
                }
                .observe()
                .await,
                expected
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_raise_does_not_move_the_answer() {
    let run = Run {
        raises: &[(200, "admin"), (900, "top")],
        ends_at: 100_000,
        ..RUN
    };
    let seen = run.observe().await;
    assert_eq!((seen.stopped_at, seen.answered_at), (1100, 1200));
}

#[tokio::test(start_paused = true)]
async fn a_deadline_within_the_wait_is_the_time_of_the_answer() {
    for ends_at in [200, 450, 100_000] {
        let seen = Run {
            deadline: 500,
            ends_at,
            ..RUN
        }
        .observe()
        .await;
        assert_eq!((seen.answer, seen.answered_at), (Ok(FIXED.into()), 500));
    }
}

#[tokio::test(start_paused = true)]
async fn the_wait_of_an_action_that_runs_above_its_caller_counts_from_its_start() {
    for ends_at in [0, 500, 100_000] {
        let seen = Run {
            action: "lifted",
            raises: &[],
            ends_at,
            ..RUN
        }
        .observe()
        .await;
        assert_eq!(
            (seen.answer, seen.answered_at),
            (Ok(r#"{"raised":true}"#.into()), 1000)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_raise_the_real_result_comes_at_once() {
    for raises in [&[][..], &[(100, "alice")]] {
        let seen = Run { raises, ..RUN }.observe().await;
        assert_eq!((seen.answer, seen.answered_at), (Ok(REAL.into()), 200));
    }
}

#[test]
fn a_context_prints_nothing_of_what_it_holds() {
    let resources = Resources {
        policy: Arc::new(Policy::single_label()),
        database: Database::sqlite("unused.db".into()),
        state_directory: "unused".into(),
        sealing_key: None,
        deployment: None,
    };
    let cx = ContextHandle::new(Monitor::new(resources).unwrap(), 0).context();
    cx.note(&"a hidden reply");
    assert_eq!(format!("{:?}", cx.store()), "Values(Context { .. })");
}
