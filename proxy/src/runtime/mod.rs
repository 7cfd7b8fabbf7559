//! Takes requests one at a time, and gives each run a process of its own.

mod action;
mod activation;
mod admission;
mod charter;
mod conversation;
mod entry;
mod environment;
mod failure;
mod forking;
mod init;
mod launcher;
mod native;
mod node;
mod oversight;
mod parameters;
mod process;
mod queue;
mod route;
mod supervisor;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use trapeze_adapters::operator::orders::OrderError;
use trapeze_adapters::users::Users;
use trapeze_policy::{Logins, Policy};

use crate::auth::Authenticator;
use crate::code::Kind;
use crate::server::Monitor;
use crate::{Answer, Init, Isolation, Run, Settings, State};
use action::Action;
use launcher::Launcher;
use oversight::{LONGEST_WAIT, Oversight, needs_store};
pub(crate) use queue::Queue;
use queue::{Job, Jobs, Reply};

const TIME_TO_CLOSE: Duration = Duration::from_millis(500);

pub struct Runtime {
    launcher: Launcher,
    oversight: Oversight,
    /// `None` without a policy.
    authenticator: Option<Authenticator>,
    action: Option<Action>,
    /// Whether an `/init` has succeeded; a built-in action also runs without one.
    initialized: bool,
    built_in: Option<Kind>,
}

impl Runtime {
    /// Fails, with the reason, if any guarantee could not be kept here (G12).
    pub async fn start(settings: Settings) -> Result<Self> {
        let mut runtime = Self::confine(settings).await?;
        let settings = runtime.launcher.settings();
        if needs_store(settings) {
            runtime.oversight.open(settings).await?;
        }
        Ok(runtime)
    }

    /// The same for a server, which starts though its store is down, and runs no code until that is back.
    /// `policy_owner` is the name under which its policy is to be checked against the store.
    pub async fn start_serving(settings: Settings, policy_owner: Option<String>) -> Result<Self> {
        let mut runtime = Self::confine(settings).await?;
        runtime.oversight.policy_owner = policy_owner;
        let settings = runtime.launcher.settings();
        if needs_store(settings) {
            match timeout(LONGEST_WAIT, runtime.oversight.open(settings)).await {
                Ok(Err(OrderError::Database(error))) if error.is_unreachable() => {}
                // An invoker shows nobody why a container has exited, so the answers have to say it.
                Ok(Err(_)) if std::env::var_os("__OW_API_HOST").is_some() => {}
                Ok(opened) => opened?,
                Err(_) => {}
            }
        }
        Ok(runtime)
    }

    async fn confine(settings: Settings) -> Result<Self> {
        trapeze_sandbox::hide_own_memory()?;
        let mut launcher = Launcher::new(settings)?;
        launcher.confine_first().await?;
        let settings = launcher.settings();
        let (policy, state) = (&settings.policy, &settings.state);
        Ok(Self {
            oversight: Oversight::new(settings),
            authenticator: authenticator(policy, state)?,
            action: None,
            initialized: false,
            built_in: init::find_built_in(&launcher)?,
            launcher,
        })
    }

    pub fn isolation(&self) -> &Isolation {
        &self.launcher.site().isolation
    }

    /// The scratch directory, as actions see it.
    pub fn scratch(&self) -> &Path {
        &self.launcher.site().inside.scratch
    }

    pub fn node(&self) -> Option<&Path> {
        self.launcher.site().node.as_deref()
    }

    /// One `/init` and one `/run`. The answer is the first's if it fails.
    pub async fn serve_once(mut self, init: Init, run: Run) -> Answer {
        let initialized = self.init(init).await;
        if initialized.status != 200 {
            return initialized;
        }
        let (reply, answer) = Reply::new();
        self.run(run, reply).await;
        self.close().await;
        answer.await
    }

    pub(crate) fn monitor(&self) -> Monitor {
        self.oversight.monitor(self.launcher.settings())
    }

    /// Ends any activation, and writes what waits for the audit.
    pub(crate) async fn close(mut self) {
        self.launcher.retire();
        self.oversight
            .close_for_good(self.launcher.settings())
            .await;
        let database = &self.launcher.settings().state.database;
        // A write that waits for a silent server has the connection.
        let _ = timeout(TIME_TO_CLOSE, database.close()).await;
    }

    /// Returns between two requests, once `stopping` has been notified.
    pub(crate) async fn serve(&mut self, mut jobs: Jobs, stopping: &Notify) {
        loop {
            let job = tokio::select! {
                biased;
                () = stopping.notified() => None,
                job = jobs.recv() => job,
                never = self.launcher.work_ahead(self.action.as_ref(), self.built_in) => match never {},
            };
            match job {
                Some(Job::Init(init, reply)) => reply.send(self.init(init).await).await,
                Some(Job::Run(run, reply)) => self.run(run, reply).await,
                None => break,
            }
        }
    }

    async fn run(&mut self, mut run: Run, reply: Reply) {
        let began = Instant::now();
        let admitted = match self.admit(&mut run).await {
            Ok(admitted) => admitted,
            Err(refusal) => {
                let (settings, due) = (self.launcher.settings(), Instant::now() + LONGEST_WAIT);
                self.oversight.close(settings, due, due).await;
                return oversight::answer(&self.oversight.metrics, reply, refusal, began).await;
            }
        };
        if let Some(action) = &self.action {
            activation::run(
                (&mut self.launcher, &mut self.oversight),
                action,
                run,
                admitted,
                reply,
            )
            .await;
        }
    }
}

fn authenticator(policy: &Arc<Policy>, state: &State) -> Result<Option<Authenticator>> {
    if policy.logins() == Logins::None {
        return Ok(None);
    }
    let users = Users(state.database.clone());
    Ok(Some(Authenticator::new(
        policy.clone(),
        &state.key()?,
        users,
    )))
}

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}
