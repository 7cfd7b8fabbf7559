//! Deploys, calls and removes the probe: an ordinary application of one action, with a unique name.

use std::cell::Cell;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use trapeze_application::connection::Connection;
use trapeze_application::deploy::{Runtime, plan};
use trapeze_common::random::random_id;
use trapeze_monitor::State;
use trapeze_monitor::clients::openwhisk::{Method, OpenWhiskClient};
use trapeze_monitor::keys::new_secret;
use trapeze_monitor::login::password;
use trapeze_monitor::users::{User, Users};

use super::limits::Limits;

const CODE: &str = include_str!("probe.js");
/// The probe waits this long for a result after OpenWhisk's own minute. The first call may wait for the image
/// to be pulled.
const FURTHER_WAIT: Duration = Duration::from_secs(60);
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

pub(super) struct Probe<'a> {
    /// The application, its action, its label and its user share this name.
    pub name: String,
    pub state: &'a State,
    connection: &'a Connection,
    has_user: Cell<bool>,
}

impl<'a> Probe<'a> {
    pub fn new(connection: &'a Connection, state: &'a State) -> Result<Self> {
        let id = random_id().context("no randomness")?;
        Ok(Self {
            name: format!("trapeze-doctor-{id:.12}"),
            state,
            connection,
            has_user: Cell::new(false),
        })
    }

    pub fn openwhisk(&self) -> &OpenWhiskClient {
        &self.connection.openwhisk
    }

    pub async fn deploy(&self, runtime: &Runtime, limits: &Limits) -> Result<()> {
        let (name, (memory, time), folder) = (&self.name, limits.for_probe(), tempfile::tempdir()?);
        let manifest = format!(
            "name = \"{name}\"\n[actions.{name}]\ncode = \"probe.js\"\nmemory = \"{memory}\"\ntimeout = \"{}s\"\n",
            time.as_secs()
        );
        // It is no web action, so a caller still needs the namespace key.
        let policy = format!("[labels]\n{name} = []\n[auth]\nanonymous = true\n");
        for (file, text) in [
            ("trapeze.toml", &*manifest),
            ("policy.toml", &policy),
            ("probe.js", CODE),
        ] {
            fs::write(folder.path().join(file), text)?;
        }
        let app = trapeze_application::load(folder.path())?;
        let plan = plan(&app, self.state, Some(self.connection), runtime, false).await?;
        for step in &plan.steps {
            (step.perform(self.openwhisk()).await).with_context(|| format!("cannot {step}"))?;
        }
        Ok(())
    }

    /// Adds a user to our store, and returns the password. No other policy has that user's label.
    pub async fn add_user(&self) -> Result<String> {
        let secret = new_secret()?;
        let user = User {
            name: self.name.clone(),
            label: self.name.clone().into(),
            password_hash: password::hash(&secret)?,
            email: None,
        };
        drop(self.state.database.lease().await?);
        self.has_user.set(true);
        Users(self.state.database.clone()).add(&user).await?;
        Ok(secret)
    }

    /// Runs one activation of the probe and returns its result. A result that has an `error` is a failure.
    pub fn call(&self, parameters: &Value) -> impl Future<Output = Result<Value>> + use<> {
        call(
            self.openwhisk().clone(),
            self.name.clone(),
            parameters.to_string(),
        )
    }

    pub async fn remove(&self) -> Result<String> {
        let (name, path) = (&self.name, ["actions", &self.name]);
        let deleted = self
            .openwhisk()
            .request(Method::DELETE, &path, &[], None)
            .await;
        let forgotten = match self.has_user.get() {
            true => Users(self.state.database.clone())
                .forget(name)
                .await
                .map(drop),
            false => Ok(()),
        };
        let left = || format!("the action {name} may be left; delete it with `wsk action delete`");
        let (status, _) = deleted.with_context(left)?;
        ensure!(
            matches!(status.as_u16(), 200 | 404),
            "{}: OpenWhisk answered {status}",
            left()
        );
        forgotten.with_context(|| {
            format!("the user {name} is left; remove it with `trapeze user remove`")
        })?;
        Ok(format!("the probe {name} is gone"))
    }
}

async fn call(openwhisk: OpenWhiskClient, name: String, body: String) -> Result<Value> {
    let (path, query) = (["actions", &name], [("blocking", "true")]);
    let (status, reply) = openwhisk
        .request(Method::POST, &path, &query, Some(body))
        .await?;
    let mut record: Value = serde_json::from_slice(&reply).unwrap_or_default();
    let Some(id) = record["activationId"].as_str().map(String::from) else {
        bail!(
            "OpenWhisk answered {status}: {:.300}",
            record["error"].as_str().unwrap_or_default()
        );
    };
    let give_up = Instant::now() + FURTHER_WAIT;
    while record.get("response").is_none() {
        ensure!(
            Instant::now() < give_up,
            "the activation {id} has not ended; is an invoker healthy, with room for it?"
        );
        tokio::time::sleep(BETWEEN_LOOKS).await;
        let (_, reply) = openwhisk
            .request(Method::GET, &["activations", &id], &[], None)
            .await?;
        record = serde_json::from_slice(&reply).unwrap_or_default();
    }
    let result = &record["response"]["result"];
    match result.get("error") {
        None => Ok(result.clone()),
        Some(error) => {
            let text = error
                .as_str()
                .map_or_else(|| error.to_string(), String::from);
            bail!("{text:.600} (activation {id})")
        }
    }
}
