//! The real monitor and worker for one application, with the steps that a proxy takes around an activation.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use trapeze_monitor::activation::{
    Action, Activation, ContextHandle, Membership, Process, ReleaseError, Request, RunError,
};
use trapeze_monitor::application::{Application, Charter, Stream};
use trapeze_monitor::clients::openwhisk;
use trapeze_monitor::login::{Authenticator, token};
use trapeze_monitor::worker::{Worker, WorkerSettings};
use trapeze_monitor::{Monitor, State};
use trapeze_policy::{LABEL_HEADER, Start};

use crate::policies::{ACTIONS, STREAMS, Sample, User};

/// Nothing in a case comes near this limit, so the test alone decides when an activation ends.
const LONG: Duration = Duration::from_secs(3600);
pub const ATTEMPTS: u32 = 2;
pub const CONSUMERS: [(&str, &[&str]); 2] = [
    (STREAMS[0], &[ACTIONS[0], ACTIONS[1]]),
    (STREAMS[1], &[ACTIONS[2]]),
];

pub struct Product {
    pub state: State,
    monitor: Arc<Monitor>,
    authenticator: Authenticator,
    actions: BTreeMap<&'static str, Action>,
    worker: JoinHandle<()>,
}

pub struct Running<'a> {
    product: &'a Product,
    activation: Activation<'a>,
    pub handle: ContextHandle,
    pub parameters: Value,
}

/// The code was killed, or was refused before it ran.
#[derive(Debug)]
struct Stopped;

impl std::fmt::Display for Stopped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("stopped")
    }
}

impl From<ReleaseError> for Stopped {
    fn from(error: ReleaseError) -> Self {
        panic!("{error}")
    }
}

impl RunError for Stopped {
    fn is_timeout(&self) -> bool {
        false
    }

    fn is_retryable(&self) -> bool {
        false
    }
}

fn application() -> Application {
    let stream = |consumers: &[&str]| Stream {
        consumers: consumers.iter().map(|it| (*it).into()).collect(),
        batch_size: 3,
        attempts: ATTEMPTS,
        retry_wait: Duration::from_millis(1),
        kinesis: None,
    };
    Application {
        name: "model".into(),
        actions: ACTIONS.map(String::from).into(),
        streams: CONSUMERS.map(|(name, it)| (name.into(), stream(it))).into(),
        start_wait: Some(LONG),
        ..Application::default()
    }
}

impl Product {
    /// Deploys the application. Its worker calls the OpenWhisk at `url`.
    pub fn deploy(state: State, sample: &Sample, url: &str) -> Self {
        let load = |name: &str| {
            let charter = Charter {
                application: application(),
                policy: Some(sample.text()),
                action: name.into(),
                sequence: None,
            };
            let sealed = charter.seal(&state.envelope_keys().unwrap()).unwrap();
            Action {
                name: name.into(),
                raise_wait: Duration::from_millis(1),
                trusted_digest: None,
                membership: Some(Membership::open(&state, name, &sealed).unwrap()),
            }
        };
        let actions = BTreeMap::from(ACTIONS.map(|name| (name, load(name))));
        let deployment = &actions[ACTIONS[0]].membership.as_ref().unwrap().deployment;
        let resources = state.resources(deployment.policy.clone(), Some(deployment.clone()));
        let monitor = Monitor::new(resources.unwrap()).unwrap();
        let settings = WorkerSettings {
            id: "worker".into(),
            lease: LONG,
            concurrency: 1000,
            logs_json: false,
            schedules: BTreeMap::new(),
        };
        let client = openwhisk::Host::new(url, false).unwrap().with_key("a:b");
        let worker = Worker::new(monitor.clone(), deployment.clone(), client, settings);
        Self {
            authenticator: state.authenticator(&deployment.policy).unwrap().unwrap(),
            worker: tokio::spawn(trapeze_worker::run(worker, BTreeMap::new())),
            state,
            monitor,
            actions,
        }
    }

    /// Makes the parameters of a user's web request.
    pub fn web_request(&self, user: &User, start: &Start, input: &str) -> String {
        let mut headers = json!({ LABEL_HEADER: start.chosen });
        if let Some(login) = &user.login {
            let token = token::issue(&self.state.key().unwrap(), login, LONG).unwrap();
            headers["authorization"] = format!("Bearer {token}").into();
        }
        json!({ "__ow_method": start.method, "__ow_path": start.path, "__ow_headers": headers, "input": input })
            .to_string()
    }

    /// Begins an activation, unless its request is rejected.
    pub async fn admit(&self, action: &str, parameters: String) -> Option<Running<'_>> {
        let request = Request {
            parameters,
            api_key: Some("a:b".into()),
            ..Request::default()
        };
        let admitted = Activation::admit(
            &self.actions[action],
            Some(&self.authenticator),
            request,
            LONG,
        );
        let (activation, input) = admitted.await.ok()?;
        let handle = ContextHandle::new(self.monitor.clone(), 1024);
        let process = Process {
            context: &handle,
            ready_at: Instant::now(),
            unguarded: None,
        };
        let parameters = activation.begin(process, input, |_| {}).await.unwrap();
        Some(Running {
            product: self,
            activation,
            handle,
            parameters: serde_json::from_str(&parameters).unwrap(),
        })
    }

    pub async fn stop(self) {
        self.worker.abort();
        assert!(self.worker.await.unwrap_err().is_cancelled());
    }
}

impl Running<'_> {
    pub fn label(&self) -> String {
        self.handle.context().label_name().unwrap()
    }

    /// Applies `runs_at`, and says whether the code may run.
    pub async fn enter(&self) -> bool {
        self.activation.raise_at_entry(&self.handle).await.is_ok()
    }

    /// Ends the activation with the code's result, or kills it. Returns the response, and whether its time was
    /// fixed.
    pub async fn end(self, result: Option<&Value>) -> (Value, bool) {
        let (monitor, outcome) = (
            &self.product.monitor,
            result.map(Value::to_string).ok_or(Stopped),
        );
        let verdict = self
            .activation
            .judge(monitor, Some(&self.handle), outcome, Instant::now());
        let is_fixed = self.activation.schedule(&verdict).is_some();
        let response = match self.activation.release(verdict).await {
            Ok(response) => serde_json::from_str(&response).unwrap(),
            Err(error) => json!({ "error": error.to_string() }),
        };
        (response, is_fixed)
    }
}
