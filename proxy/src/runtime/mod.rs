//! The state of one container: its action, and the pipeline that runs it. A host drives the [`Runtime`].

mod charter;
mod load;

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, timeout};
use trapeze_monitor::activation::{Bookkeeper, STORE_TIMEOUT};
use trapeze_monitor::admin::orders::OrderError;
use trapeze_monitor::database::Database;
use trapeze_monitor::metrics::Metrics;

use crate::activation::{self, Action, Pacing, Pipeline, Request, Responder, Response};
use crate::code::Code;
use crate::language::{self, CodeKind, Variables};
use crate::process::{Config, Isolation, Launcher};
use crate::settings::Settings;

const TIME_TO_CLOSE: Duration = Duration::from_millis(500);

/// A `Runtime` loads one action, and runs its requests one at a time, each in a process of its own.
pub struct Runtime {
    pipeline: Pipeline,
    action: Option<Action>,
    /// This says whether the host has given an action that loaded. A built-in action also runs without one.
    initialized: bool,
    /// This is the kind of the action that the image or `--action` provides, if there is one.
    built_in: Option<CodeKind>,
}

/// A `LoadRequest` gives a runtime its action.
pub(crate) struct LoadRequest {
    pub name: String,
    /// This names the entry point. In an application, the action's charter is attached to it.
    pub main: String,
    pub code: Code,
    pub variables: Variables,
    /// The action must have loaded by this time. Without a deadline, the operator's time limit applies.
    pub deadline: Option<Instant>,
}

impl LoadRequest {
    pub const DEFAULT_MAIN: &str = "main";
}

impl Runtime {
    /// Starts a runtime. It fails, with the reason, if any guarantee could not be kept here (G12).
    pub async fn start(settings: Settings) -> Result<Self> {
        let mut runtime = Self::start_without_store(settings).await?;
        let Pipeline {
            config, bookkeeper, ..
        } = &mut runtime.pipeline;
        if bookkeeper.needs_store(&config.monitor) {
            bookkeeper.open(&config.monitor).await?;
        }
        Ok(runtime)
    }

    /// Starts a runtime that has not reached its store yet. It runs no code until it has.
    pub(crate) async fn start_without_store(settings: Settings) -> Result<Self> {
        trapeze_sandbox::hide_own_memory()?;
        let (config, sandbox) = Config::new(settings)?;
        let mut launcher = Launcher::new(sandbox, &config)?;
        launcher.confine_first(&config).await?;
        let settings = &config.settings;
        let bookkeeper = Bookkeeper::new(&settings.state);
        let authenticator = settings.state.authenticator(&settings.policy)?;
        Ok(Self {
            action: None,
            initialized: false,
            built_in: load::find_built_in(&config)?,
            pipeline: Pipeline {
                launcher,
                config,
                bookkeeper,
                authenticator,
                pacing: Pacing::default(),
            },
        })
    }

    /// Opens the store if it answers soon, and otherwise leaves that to the first request.
    /// `policy_owner` is the name under which the policy is to be checked against the store.
    pub(crate) async fn try_store(
        &mut self,
        policy_owner: Option<String>,
    ) -> Result<(), OrderError> {
        let Pipeline {
            config, bookkeeper, ..
        } = &mut self.pipeline;
        bookkeeper.policy_owner = policy_owner;
        if !bookkeeper.needs_store(&config.monitor) {
            return Ok(());
        }
        match timeout(STORE_TIMEOUT, bookkeeper.open(&config.monitor)).await {
            Ok(Err(OrderError::Database(error))) if error.is_unreachable() => Ok(()),
            Ok(opened) => opened,
            Err(_) => Ok(()),
        }
    }

    /// Says what surrounds the sandbox on this machine.
    pub fn isolation(&self) -> &Isolation {
        &self.pipeline.config.layout.isolation
    }

    /// Gives the scratch directory, as actions see it.
    pub fn scratch(&self) -> &Path {
        &self.pipeline.config.layout.inside.scratch
    }

    /// Gives the interpreter of the named language, such as `node`, if one was found.
    pub fn interpreter(&self, language: &str) -> Option<&Path> {
        self.pipeline.config.layout.interpreter(language)
    }

    pub(crate) fn metrics(&self) -> Arc<Metrics> {
        self.pipeline.bookkeeper.metrics.clone()
    }

    /// Gives the database, if no code can run without it.
    pub(crate) fn needed_store(&self) -> Option<Database> {
        let Pipeline {
            config, bookkeeper, ..
        } = &self.pipeline;
        bookkeeper
            .needs_store(&config.monitor)
            .then(|| config.settings.state.database.clone())
    }

    /// Runs one activation. The response may be sent before this returns.
    pub(crate) async fn run(&mut self, request: Request, responder: Responder<Response>) {
        let arrived = Instant::now();
        if let Err(error) = self.ensure_loaded().await {
            let refusal = Response::NotLoaded(error);
            return activation::refuse(&mut self.pipeline, refusal, responder, arrived).await;
        }
        if let Some(action) = &self.action {
            activation::run(&mut self.pipeline, action, request, responder, arrived).await;
        }
    }

    /// Prepares a process for the next request. The host cancels this when a request comes.
    pub(crate) async fn work_ahead(&mut self) -> Infallible {
        let Pipeline {
            launcher, config, ..
        } = &mut self.pipeline;
        let program = self.action.as_ref().map(|action| &action.program);
        let expected = self
            .built_in
            .map_or(language::DEFAULT, |kind| kind.language);
        launcher.work_ahead(config, program, expected).await
    }

    /// Ends any activation, and writes what waits for the audit.
    pub(crate) async fn close(mut self) {
        let Pipeline {
            launcher,
            config,
            bookkeeper,
            ..
        } = &mut self.pipeline;
        launcher.discard();
        bookkeeper
            .close(&config.monitor, |line| config.settings.log.note(line))
            .await;
        // A write that waits for a silent server has the connection.
        let _ = timeout(TIME_TO_CLOSE, config.settings.state.database.close()).await;
    }
}

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}
