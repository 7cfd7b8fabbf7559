//! Takes requests one at a time, and gives each run a process of its own.

mod action;
mod activation;
mod conversation;
mod environment;
mod failure;
mod forking;
mod init;
mod launcher;
mod native;
mod node;
mod process;
mod queue;
mod supervisor;

use std::path::Path;

use anyhow::Result;
use trapeze_adapters::users::Users;
use trapeze_policy::{Label, Logins};

use crate::auth::{Authenticator, Rejection};
use crate::code::Kind;
use crate::contract::login_headers;
use crate::{Answer, Init, Isolation, Run, Settings};
use action::Action;
use launcher::Launcher;
pub(crate) use queue::Queue;
use queue::{Job, Jobs, Reply};

pub struct Runtime {
    launcher: Launcher,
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
        trapeze_sandbox::hide_own_memory()?;
        let mut launcher = Launcher::new(settings)?;
        launcher.confine_first().await?;
        let settings = launcher.settings();
        let (policy, state) = (&settings.policy, &settings.state);
        let has_policy = policy.logins() != Logins::None;
        if has_policy || state.store_is_named {
            state.database.lease().await?;
        }
        let users = Users(state.database.clone());
        let key = has_policy.then(|| state.key()).transpose()?;
        Ok(Self {
            authenticator: key.map(|key| Authenticator::new(policy.clone(), &key, users)),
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
        self.launcher.settings().state.database.close().await;
        answer.await
    }

    /// Returns when every [`Queue`] is gone.
    pub(crate) async fn serve(mut self, mut jobs: Jobs) {
        loop {
            let job = tokio::select! {
                biased;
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
        let label = match self.admit(&mut run).await {
            Ok(label) => label,
            Err(refusal) => return reply.send(refusal).await,
        };
        if let Some(action) = &self.action {
            activation::run(&mut self.launcher, action, run, label, reply).await;
        }
    }

    /// The label to run at. `run` is left with no credentials in it.
    async fn admit(&mut self, run: &mut Run) -> Result<Label, Answer> {
        let log = self.launcher.settings().log;
        let kind = self.action_to_run().await?;
        if !run.value.starts_with(['{', '[']) {
            // The two stock runtimes differ here.
            let status = if kind == Kind::Native {
                log.end_activation();
                404
            } else {
                403
            };
            return Err(Answer::error(status, NOT_AN_ARGUMENT));
        }
        let Some(authenticator) = &mut self.authenticator else {
            return Ok(Label::public());
        };
        let (identified, web) = match (login_headers::take(&mut run.value), run.label.take()) {
            (Ok(_), Some(label)) => return Ok(label),
            (Ok(login), None) => (
                authenticator.identify(login.authorization.as_deref()).await,
                login.is_web_request,
            ),
            (Err(rejection), _) => (Err(rejection), false),
        };
        identified.map_err(|rejection| {
            match &rejection {
                Rejection::Unavailable(cause) => log.note(cause),
                // It would name the caller, and the log's readers may not be allowed to know.
                Rejection::Label(_) => log.note("a login's label is not valid under this policy"),
                other => log.note(format_args!("a caller was refused: {other}")),
            }
            log.end_activation();
            Answer::rejected(&rejection, web)
        })
    }
}

const NOT_AN_ARGUMENT: &str = "The argument must be a JSON object or array.";

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}
