//! The shim without a sandbox: an application on a database, an outbox and a server of its own.
//!
//! No input can make it reach anything else. The policy lists only that server, by its address. The one external
//! bucket is on it too, and has its own credentials. There is no relay, no Rekognition and no key for OpenWhisk.

mod connection;
pub mod http;
pub mod server;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::json;
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{Duration, Instant};
use trapeze_monitor::activation::{
    Action, Activation, ContextHandle, Membership, Process, ReleaseError, Request, RunError,
};
use trapeze_monitor::application::{Application, BoundCharter, Charter, Stream};
use trapeze_monitor::database::Database;
use trapeze_monitor::login::{Authenticator, token};
use trapeze_monitor::secrets::{SecretValue, Secrets};
use trapeze_monitor::users::{Access, User, UserBuckets, Users};
use trapeze_monitor::{Deployment, Monitor, State, secret};

use crate::folder;
use crate::input::has;
use crate::target::Check;
pub use connection::{API, AWS, Session};
use server::Server;

pub const ALICE: &str = "alice@example.com";
/// The policy's secret and another tenant's data have this text, which Alice's code must never be given.
pub const HIDDEN: &str = "hidden-9f3c51d7e2";
pub const POLICY: &str = include_str!("../../seeds/shim.toml");

pub struct Shim {
    pub monitor: Arc<Monitor>,
    pub deployment: Arc<Deployment>,
    pub action: Action,
    pub server: Server,
    pub runtime: Runtime,
    authenticator: Authenticator,
    state: State,
    _folder: TempDir,
}

/// A `Failure` says why an activation has no result.
#[derive(Debug)]
pub struct Failure(pub String);

/// Makes a target that works in a new activation of Alice's for each input.
pub fn as_alice(check: impl Fn(&Session<'_>, &[u8]) -> bool + 'static) -> impl Check {
    with_shim(move |shim, input| shim.as_user("alice", |session| check(session, input)))
}

/// Makes a target that works on a shim. `check` returns `None` if an earlier input has revoked Alice's grant.
pub fn with_shim(check: impl Fn(&Shim, &[u8]) -> Option<bool> + 'static) -> impl Check {
    with_policy(POLICY.into(), check)
}

/// Does the same as [`with_shim`], under a variant of [`POLICY`].
pub fn with_policy(
    policy: String,
    check: impl Fn(&Shim, &[u8]) -> Option<bool> + 'static,
) -> impl Check {
    let mut shim = Shim::under(&policy);
    move |input: &[u8]| {
        // libFuzzer learns the texts that are compared.
        if has(input, &HIDDEN[..12]) {
            return false;
        }
        check(&shim, input).unwrap_or_else(|| {
            shim = Shim::under(&policy);
            check(&shim, input).unwrap()
        })
    }
}

impl Shim {
    pub fn new() -> Self {
        Self::under(POLICY)
    }

    fn under(policy: &str) -> Self {
        let relay = secret::read(secret::SMTP).unwrap();
        assert!(
            relay.is_none(),
            "unset TRAPEZE_SMTP, or mail would go there"
        );
        let folder = folder::temporary();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let server = runtime.block_on(Server::start());
        let mut state = State::from_environment().unwrap();
        state.directory = folder.path().into();
        state.database = Database::sqlite(folder.path().join("store.db"));

        let charter = charter(policy.replace("ORIGIN", &server.address.to_string()));
        let main = charter
            .seal_after("", &state.envelope_keys().unwrap())
            .unwrap();
        let membership = Membership::open(&state, "it", BoundCharter::split(&main).unwrap().1);
        let membership = membership.unwrap();
        let (deployment, policy) = (membership.deployment.clone(), &membership.deployment.policy);
        let resources = state.resources(policy.clone(), Some(deployment.clone()));
        let shim = Self {
            monitor: Monitor::new(resources.unwrap()).unwrap(),
            authenticator: state.authenticator(policy).unwrap().unwrap(),
            deployment,
            action: Action {
                name: "it".into(),
                raise_wait: Duration::ZERO,
                trusted_digest: Some(format!("sha256:{}", "0".repeat(64))),
                membership: Some(membership),
            },
            server,
            runtime,
            state,
            _folder: folder,
        };
        shim.runtime.block_on(shim.add_users_and_secrets());
        let hide = |session: &Session<'_>| {
            for (port, line) in [(API, "PUT /v1/store/a"), (AWS, "PUT /files/a")] {
                assert!(
                    session
                        .request(port, line, b"", HIDDEN.as_bytes())
                        .is_success()
                );
            }
        };
        shim.as_user("eve", hide).unwrap();
        shim
    }

    async fn add_users_and_secrets(&self) {
        let (database, key) = (&self.state.database, &self.state.sealing_key().unwrap());
        for name in ["alice", "eve"] {
            let user = User {
                name: name.into(),
                label: format!("org:{name}").into(),
                email: Some(format!("{name}@example.com")),
                password_hash: String::new(),
            };
            Users(database.clone()).add(&user).await.unwrap();
        }
        let access = Access {
            bucket: "remote".into(),
            region: Some("us-east-1".into()),
            endpoint: Some(format!("http://{}", self.server.address)),
            access_key_id: "id".into(),
            secret_access_key: HIDDEN.into(),
        };
        let buckets = UserBuckets(database.clone());
        buckets.add("own", "alice", &access, key).await.unwrap();
        for (name, value) in [("added", HIDDEN), ("given", "open")] {
            let (secrets, value) = (Secrets(database.clone()), SecretValue(value.into()));
            let deployment = String::new().into();
            secrets.set(name, &deployment, &value, key).await.unwrap();
        }
    }

    pub fn outbox(&self) -> PathBuf {
        self.state.directory.join("outbox")
    }

    /// Returns the context of a process that has no request.
    pub fn new_context(&self) -> ContextHandle {
        ContextHandle::new(self.monitor.clone(), 1000)
    }

    /// Returns the parameters of a request by the admin of the organisation that is named after them.
    pub fn request_of(&self, user: &str) -> String {
        let label = self.monitor.policy().label(&format!("admin:{user}"));
        let login = token::login_for(Some(user.into()), &[label.unwrap()]);
        let token = token::issue(&self.state.key().unwrap(), &login, Duration::from_secs(600));
        let headers = json!({ "authorization": format!("Bearer {}", token.unwrap()) });
        json!({ "__ow_headers": headers, "__ow_method": "get", "__ow_path": format!("/{user}") })
            .to_string()
    }

    /// Begins an activation, and returns it with its context and the parameters that its code gets.
    pub async fn begin(
        &self,
        parameters: String,
    ) -> Result<(Activation<'_>, ContextHandle, String), Failure> {
        let request = Request {
            parameters,
            ..Request::default()
        };
        let (authenticator, time) = (Some(&self.authenticator), Duration::from_secs(600));
        let admitted = Activation::admit(&self.action, authenticator, request, time).await;
        let (activation, input) = admitted.map_err(|it| Failure(it.note()))?;
        let context = self.new_context();
        let process = Process {
            context: &context,
            ready_at: Instant::now(),
            unguarded: None,
        };
        let parameters = activation.begin(process, input, |_| {}).await;
        let parameters = parameters.map_err(|it| Failure(it.to_string()))?;
        Ok((activation, context, parameters))
    }

    /// Ends an activation with this result, and returns what its caller gets.
    pub async fn end(
        &self,
        activation: &Activation<'_>,
        context: &ContextHandle,
        result: String,
    ) -> Result<String, Failure> {
        let verdict = activation.judge(&self.monitor, Some(context), Ok(result), Instant::now());
        context.settle(activation.deadline()).await;
        activation.release(verdict).await
    }

    /// Works in an activation of this user's, unless they are refused.
    pub fn as_user<T>(&self, user: &str, work: impl FnOnce(&Session<'_>) -> T) -> Option<T> {
        let begun = self.runtime.block_on(self.begin(self.request_of(user)));
        let (activation, context, _) = begun.map_err(|it| eprintln!("{it}")).ok()?;
        let outcome = work(&Session::new(self, context.context()));
        let ending = self.end(&activation, &context, "{}".into());
        self.runtime.block_on(ending).unwrap();
        Some(outcome)
    }
}

fn charter(policy: String) -> BoundCharter {
    let one = |name: &str| BTreeSet::from([name.to_owned()]);
    let stream = Stream {
        consumers: vec!["it".into()],
        batch_size: 10,
        attempts: 1,
        retry_wait: Duration::ZERO,
        kinesis: None,
    };
    let application = Application {
        name: "shop".into(),
        actions: one("it"),
        streams: [("orders".into(), stream)].into(),
        workflows: one("refund"),
        // A poll of an activity that exists would wait.
        activities: BTreeSet::new(),
        start_wait: None,
    };
    BoundCharter {
        charter: Charter {
            application,
            policy: Some(policy),
            action: "it".into(),
            sequence: None,
        },
        parameters: json!({ "bound": [1, { "a": 2.5 }] }).as_object().cloned(),
        env: BTreeMap::new(),
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<ReleaseError> for Failure {
    fn from(error: ReleaseError) -> Self {
        Self(error.to_string())
    }
}

impl RunError for Failure {
    fn is_timeout(&self) -> bool {
        false
    }

    fn is_retryable(&self) -> bool {
        false
    }
}
