//! Makes a warm process into the template, and tries its first copies.
//!
//! A copy on trial runs a sample against the stand-in for the shim, and is then killed. That shows that
//! copies work, and which pages they use.

use tokio::time::{Duration, timeout};
use trapeze_sandbox::{End, Error, Sandbox};

use super::forking::Progress;
use super::warm_up::is_an_answer;
use super::{Launcher, Stage};
use crate::error::ActivationError;
use crate::language::{Message, Program, runner};
use crate::process::config::Config;

/// A template gets this long to freeze, and a copy on trial this long to answer.
const FORK_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_TRIALS: usize = 8;
const SILENT: &str = "it stopped answering";

impl Launcher {
    pub(super) fn freeze(&mut self) -> Result<(), Error> {
        self.stage = Stage::Freezing;
        self.supervisor
            .ask(Sandbox::freeze)
            .inspect_err(|_| self.stage = Stage::Empty)?;
        self.process()?.streams.send(runner::FREEZE_MESSAGE.into());
        Ok(())
    }

    pub(super) async fn await_template(&mut self, config: &Config) -> Result<(), Error> {
        let Ok(event) = timeout(FORK_TIMEOUT, self.next_event(config)).await else {
            self.copy_failed(SILENT);
            return Ok(());
        };
        match event? {
            None => {}
            Some(End::Frozen) => self.forking.progress = Progress::OnTrial(0),
            Some(End::NotFrozen(reason)) => self.forking.step_back(reason),
            Some(end) => self.copy_failed(ActivationError::of(end, &config.settings.limits)),
        }
        Ok(())
    }

    /// Waits for a copy to start. One that fails has had no request, so another can take its place.
    pub(super) async fn await_copy(&mut self, config: &Config) {
        match self.next_event(config).await {
            Ok(None) => {}
            Ok(Some(end)) => self.copy_failed(ActivationError::of(end, &config.settings.limits)),
            Err(error) => self.copy_failed(ActivationError::from(error)),
        }
    }

    pub(super) fn begin_trial(&mut self, program: &Program) -> Result<(), Error> {
        let message = match self.samples(program).get(self.trials_passed()) {
            Some(sample) => runner::sample_message(sample, None),
            None => runner::PING_MESSAGE.into(),
        };
        self.process()?.streams.send(message);
        self.stage = Stage::OnTrial;
        Ok(())
    }

    pub(super) async fn await_trial(&mut self, config: &Config, program: &Program) {
        let Ok(outcome) = timeout(FORK_TIMEOUT, self.next_message(config)).await else {
            return self.copy_failed(SILENT);
        };
        let samples = self.samples(program).len();
        let has_passed = match outcome {
            Ok(Message::Loaded { .. }) => true,
            _ => samples > 0 && is_an_answer(&outcome),
        };
        if !has_passed || self.stage != Stage::OnTrial {
            return self.copy_failed(outcome.err().unwrap_or(ActivationError::Protocol));
        }
        self.end_with(Sandbox::survey);
        let passed = self.trials_passed() + 1;
        if passed < samples.min(MOST_TRIALS) && self.warm_up.has_time_to_spare() {
            self.forking.progress = Progress::OnTrial(passed);
        } else {
            self.forking.works();
        }
    }

    fn trials_passed(&self) -> usize {
        match self.forking.progress {
            Progress::OnTrial(passed) => passed,
            _ => 0,
        }
    }

    fn copy_failed(&mut self, cause: impl std::fmt::Display) {
        self.forking.copy_failed(cause);
        self.discard();
    }
}
