//! The way from no process to one that is ready for a request: a new one, or a copy of the template.

use std::convert::Infallible;

use tokio::time::{Instant, timeout, timeout_at};
use trapeze_sandbox::{End, Error, Sandbox};

use super::forking::{Forking, Progress};
use super::reserve::{IDLE_TIME, Reserve};
use super::warm_up::WarmUp;
use super::{Launcher, Stage};
use crate::error::ActivationError;
use crate::language::{Language, Message, Program, runner};
use crate::process::config::Config;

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
        self.wanted_by = config.settings.limits.deadline(None);
        while !self.has_failed_ahead
            && !self.loads_on_demand
            && self.make_ready(config, program).await.is_ok()
        {
            if self.stage == Stage::Confined && program.is_none() {
                // A missing interpreter matters only once an action needs it.
                let _ = self.boot(config, expected);
            }
            // A process that waits for its request has nothing to say.
            if !self.may_pause() {
                let _ = self.next_message(config).await;
                break;
            }
            if timeout(IDLE_TIME, self.next_message(config)).await.is_ok()
                || self.add_to_reserve(config).await.is_err()
            {
                break;
            }
        }
        self.has_failed_ahead = true;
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
        // The reserve holds processes of a built-in action.
        if !self.reserve.paused.is_empty() {
            self.replace_supervisor();
        }
        let (forks, log) = (config.settings.forks, config.settings.log);
        self.forking = Forking::new(forks, !program.samples.is_empty(), log);
        (self.loads_on_demand, self.wanted_by) = (false, deadline);
        let loading = async {
            self.make_ready(config, None).await?;
            self.process()?.log.release();
            while self.stage != Stage::LoadedForTemplate && !self.is_ready(Some(program)) {
                self.advance(config, Some(program)).await?;
            }
            self.catch_up(config)
        };
        let loaded = timeout_at(deadline, loading).await;
        if let Err(error) = loaded.unwrap_or(Err(ActivationError::Time)) {
            if let Some(mut failed) = self.finish(config) {
                failed.log.close();
            }
            self.discard();
            self.forking = Forking::new(forks, false, log);
            return Err(error);
        }
        // The warm-up takes loading's time, and not the first request's. Any failure comes again for that request.
        if self.stage == Stage::LoadedForTemplate {
            let made = timeout_at(deadline, self.make_ready(config, Some(program))).await;
            if matches!(made, Ok(Err(_))) {
                self.discard();
            }
        }
        Ok(())
    }

    /// Waits for a process that is ready for a request to `program`, which has until `deadline`.
    pub async fn make_ready_for_request(
        &mut self,
        config: &Config,
        program: &Program,
        deadline: Instant,
    ) -> Result<(), ActivationError> {
        self.wanted_by = deadline;
        self.prefer_the_reserve();
        self.make_ready(config, Some(program)).await
    }

    /// Waits for a process that is ready for a request to `program`. Without a program, a process is
    /// ready once it is confined.
    async fn make_ready(
        &mut self,
        config: &Config,
        program: Option<&Program>,
    ) -> Result<(), ActivationError> {
        self.has_failed_ahead = false;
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
            // The trouble of the last process, or of one in reserve, is no failure of the next.
            (Stage::Stopping | Stage::Pausing | Stage::Resuming, _) => {
                drop(self.next_event(config).await);
            }
            (Stage::Confined, Some(program)) => self.boot(config, program.kind.language)?,
            (Stage::Booted, Some(program)) => self.load(config, program)?,
            (Stage::Loading, _) => self.await_load(config).await?,
            (Stage::LoadedForTemplate, Some(program)) => {
                self.process()?.isolate();
                self.warm_up = WarmUp::within(self.wanted_by);
                self.forking.notes.clear();
                self.go_on_warming(program)?;
            }
            (Stage::Warming, Some(program)) => self.await_warmth(config, program).await?,
            (Stage::Freezing, _) => self.await_template(config).await?,
            (Stage::Copying, _) => self.await_copy(config).await,
            (Stage::CopiedForTrial, Some(program)) => self.begin_trial(program)?,
            (Stage::OnTrial, Some(program)) => self.await_trial(config, program).await,
            _ => self.discard(),
        }
        Ok(())
    }

    fn start(&mut self, config: &Config) -> Result<(), Error> {
        if self.resume() {
            return Ok(());
        }
        if self.forking.has_template() {
            if self.supervisor.ask(Sandbox::fork).is_ok() {
                self.stage = Stage::Copying;
                return Ok(());
            }
            self.forking.progress = Progress::Wanted;
        }
        self.start_new(config)
    }

    pub(super) fn start_new(&mut self, config: &Config) -> Result<(), Error> {
        self.current = None;
        if self.supervisor.ask(Sandbox::start).is_err() {
            self.reserve = Reserve::default();
            self.supervisor.start_anew(&config.layout)?;
        }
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
            let as_template = self.forking.progress == Progress::Wanted;
            let command = runner.command(&config.launch(language), as_template)?;
            self.process()?.execute(language, &command, Vec::new());
            (self.stage, self.booted) = (Stage::Booted, language);
        }
        Ok(())
    }

    fn load(&mut self, config: &Config, program: &Program) -> Result<(), Error> {
        match program.kind.language.runner() {
            Some(_) => {
                let message = runner::load_message(
                    program,
                    self.forking.uses_samples,
                    &config.settings.limits,
                );
                self.process()?.streams.send(message);
                self.stage = Stage::Loading;
            }
            None => self.discard(),
        }
        Ok(())
    }

    async fn await_load(&mut self, config: &Config) -> Result<(), ActivationError> {
        let message = self.next_message(config).await;
        // Only a template compiles ahead, and lets work go on after loading. A plain process may do better.
        let reason = match message {
            _ if self.process()?.context.was_called_early() => Some("uses the shim while it loads"),
            Err(ActivationError::Memory(_)) => {
                Some("ran out of memory while it was compiled ahead")
            }
            _ => None,
        };
        if let (Progress::Wanted, Some(reason)) = (self.forking.progress, reason) {
            self.forking.give_up(reason);
            self.discard();
            return Ok(());
        }
        let (Message::Loaded { obstacle, .. }, Stage::Loading) = (message?, self.stage) else {
            return Err(ActivationError::Protocol);
        };
        self.stage = Stage::Loaded;
        match (self.forking.progress, obstacle) {
            (Progress::Wanted, None) => self.stage = Stage::LoadedForTemplate,
            (Progress::Wanted, Some(reason)) => self.forking.give_up(reason),
            _ => {}
        }
        Ok(())
    }

    pub(super) async fn next_event(&mut self, config: &Config) -> Result<Option<End>, Error> {
        let event = self.supervisor.event().await;
        self.on_event(config, event)
    }
}
