//! The way from no process to one that is ready for a request: a new one, or a copy of the template.

use std::convert::Infallible;

use tokio::time::{Duration, Instant, timeout, timeout_at};
use trapeze_sandbox::{End, Error, Sandbox};

use super::forking::Forking;
use super::{Launcher, Stage};
use crate::error::ActivationError;
use crate::language::{Language, Message, Program, runner};
use crate::process::config::Config;

/// A template gets this long to freeze, and its first copy this long to answer.
const FORK_TIMEOUT: Duration = Duration::from_secs(10);

impl Launcher {
    /// Has a process really confined, so that a kernel that cannot do it is found out at start.
    pub async fn confine_first(&mut self, config: &Config) -> Result<(), ActivationError> {
        self.make_ready(config, None).await
    }

    /// Prepares the next process between requests, until it is cancelled. While there is no program,
    /// it starts the runner of the `expected` language.
    pub async fn work_ahead(
        &mut self,
        config: &Config,
        program: Option<&Program>,
        expected: &'static dyn Language,
    ) -> Infallible {
        if !self.is_paused
            && !self.loads_on_demand
            && self.make_ready(config, program).await.is_ok()
        {
            if self.stage == Stage::Confined && program.is_none() {
                // A missing interpreter matters only once an action needs it.
                let _ = self.boot(config, expected);
            }
            // A process that waits for its request has nothing to say.
            let _ = self.next_message(config).await;
        }
        self.is_paused = true;
        self.discard();
        std::future::pending().await
    }

    /// Loads a new program, with its output going to the log.
    pub async fn load_first(
        &mut self,
        config: &Config,
        program: &Program,
        deadline: Instant,
    ) -> Result<(), ActivationError> {
        let (language, layout) = (program.kind.language, &config.layout);
        language.link_library(&layout.outside.code, &layout.inside.runtime);
        let has_its_runner = self.stage == Stage::Booted && self.booted.name() == language.name();
        if !(self.stage == Stage::Confined || has_its_runner) {
            self.discard();
        }
        self.forking = Forking::at_first(config.settings.forks);
        self.loads_on_demand = false;
        let loading = async {
            self.make_ready(config, None).await?;
            self.process()?.log.release();
            // Making the template can wait until the host has been told that the code loads.
            while self.stage != Stage::LoadedForTemplate && !self.is_ready(Some(program)) {
                self.advance(config, Some(program)).await?;
            }
            self.catch_up(config)
        };
        let loaded = timeout_at(deadline, loading).await;
        loaded
            .unwrap_or(Err(ActivationError::Time))
            .inspect_err(|_| {
                if let Some(mut failed) = self.finish(config) {
                    failed.log.close();
                }
                self.discard();
                self.forking = Forking::at_first(config.settings.forks);
            })
    }

    /// Waits for a process that is ready for a request to `program`. Without a program, a process is
    /// ready once it is confined.
    pub async fn make_ready(
        &mut self,
        config: &Config,
        program: Option<&Program>,
    ) -> Result<(), ActivationError> {
        self.is_paused = false;
        // A waiting process is the first that the kernel kills for want of memory.
        let is_waiting = matches!(self.stage, Stage::Confined | Stage::Booted | Stage::Loaded);
        if is_waiting {
            let streams = &self.process()?.streams;
            // The client of a held connection may have given up by now.
            if streams.has_hung_up() || streams.holds_connections() {
                self.discard();
            }
        }
        while !self.is_ready(program) {
            self.advance(config, program).await?;
        }
        Ok(())
    }

    fn is_ready(&self, program: Option<&Program>) -> bool {
        match program.map(|program| program.kind.language) {
            None => matches!(self.stage, Stage::Confined | Stage::Booted),
            Some(language) if language.runner().is_some() => self.stage == Stage::Loaded,
            Some(_) => self.stage == Stage::Confined,
        }
    }

    /// Takes one step towards a process that is ready for `program`.
    async fn advance(
        &mut self,
        config: &Config,
        program: Option<&Program>,
    ) -> Result<(), ActivationError> {
        match (self.stage, program) {
            (Stage::Empty, _) => self.start(config)?,
            (Stage::Starting, _) => drop(self.next_event(config).await?),
            // The last process's trouble is no failure of the next.
            (Stage::Stopping, _) => drop(self.next_event(config).await),
            (Stage::Confined, Some(program)) => self.boot(config, program.kind.language)?,
            (Stage::Booted, Some(program)) => self.load(program)?,
            (Stage::Loading, _) => self.await_load(config).await?,
            (Stage::LoadedForTemplate, _) => self.freeze()?,
            (Stage::Freezing, _) => {
                match timeout(FORK_TIMEOUT, self.await_template(config)).await {
                    Ok(outcome) => outcome?,
                    Err(_) => self.give_up_waiting(config),
                }
            }
            (Stage::TestingCopy, _) => {
                if timeout(FORK_TIMEOUT, self.await_copy(config))
                    .await
                    .is_err()
                {
                    self.give_up_waiting(config);
                }
            }
            (Stage::Copying, _) => self.await_copy(config).await,
            (Stage::Confined | Stage::Booted | Stage::Loaded | Stage::Running, _) => self.discard(),
        }
        Ok(())
    }

    fn start(&mut self, config: &Config) -> Result<(), Error> {
        self.current = None;
        if self.forking.has_template() {
            if self.supervisor.ask(Sandbox::fork).is_ok() {
                self.stage = Stage::Copying;
                return Ok(());
            }
            self.forking = Forking::Wanted;
        }
        self.supervisor.start(&config.layout)?;
        self.stage = Stage::Starting;
        Ok(())
    }

    /// Starts the language's runner in the confined process, if it has one.
    fn boot(
        &mut self,
        config: &Config,
        language: &'static dyn Language,
    ) -> Result<(), ActivationError> {
        if let Some(runner) = language.runner() {
            let as_template = self.forking == Forking::Wanted;
            let command = runner.command(&config.launch(language), as_template)?;
            self.process()?.execute(language, &command, Vec::new());
            (self.stage, self.booted) = (Stage::Booted, language);
        }
        Ok(())
    }

    fn load(&mut self, program: &Program) -> Result<(), Error> {
        match program.kind.language.runner() {
            Some(runner) => {
                self.process()?.streams.send(runner.load_message(program));
                self.stage = Stage::Loading;
            }
            None => self.discard(),
        }
        Ok(())
    }

    fn freeze(&mut self) -> Result<(), Error> {
        self.stage = Stage::Freezing;
        self.supervisor
            .ask(Sandbox::freeze)
            .inspect_err(|_| self.stage = Stage::Empty)?;
        self.process()?.streams.send(runner::FREEZE_MESSAGE.into());
        Ok(())
    }

    async fn await_load(&mut self, config: &Config) -> Result<(), ActivationError> {
        let (message, log) = (self.next_message(config).await, config.settings.log);
        // Only a template compiles ahead, and lets work go on after loading. A plain process may do better.
        let reason = match message {
            _ if self.process()?.context.was_called_early() => Some("uses the shim while it loads"),
            Err(ActivationError::Memory(_)) => {
                Some("ran out of memory while it was compiled ahead")
            }
            _ => None,
        };
        if let (Forking::Wanted, Some(reason)) = (self.forking, reason) {
            self.forking.give_up(reason, log);
            self.discard();
            return Ok(());
        }
        let (Message::Loaded { obstacle }, Stage::Loading) = (message?, self.stage) else {
            return Err(ActivationError::Protocol);
        };
        self.stage = Stage::Loaded;
        match (self.forking, obstacle) {
            (Forking::Wanted, None) => self.stage = Stage::LoadedForTemplate,
            (Forking::Wanted, Some(reason)) => self.forking.give_up(reason, log),
            _ => {}
        }
        Ok(())
    }

    async fn await_template(&mut self, config: &Config) -> Result<(), Error> {
        match self.next_event(config).await? {
            None => {}
            Some(End::Frozen) => self.forking = Forking::Untried,
            Some(End::NotFrozen(reason)) => self.forking.give_up(reason, config.settings.log),
            Some(end) => {
                let error = ActivationError::of(end, &config.settings.limits);
                self.forking.copy_failed(error, config.settings.log);
            }
        }
        Ok(())
    }

    /// Waits for a copy's next step. One that fails has had no request, so another can take its place.
    async fn await_copy(&mut self, config: &Config) {
        let error = match self.stage {
            Stage::Copying => match self.next_event(config).await {
                Ok(None) => return,
                Ok(Some(end)) => ActivationError::of(end, &config.settings.limits),
                Err(error) => error.into(),
            },
            _ => match self.next_message(config).await {
                Ok(Message::Loaded { .. }) if self.stage == Stage::TestingCopy => {
                    (self.stage, self.forking) = (Stage::Loaded, Forking::Working);
                    return;
                }
                message => message.err().unwrap_or(ActivationError::Protocol),
            },
        };
        self.forking.copy_failed(error, config.settings.log);
        self.discard();
    }

    fn give_up_waiting(&mut self, config: &Config) {
        self.forking
            .copy_failed("it stopped answering", config.settings.log);
        self.discard();
    }

    async fn next_event(&mut self, config: &Config) -> Result<Option<End>, Error> {
        let event = self.supervisor.event().await;
        self.on_event(config, event)
    }
}
