//! Keeps one process ready ahead of each request. A process serves one activation and is then killed.
//!
//! All progress is kept in [`Stage`], so every wait here is safe to cancel.

mod forking;
mod prepare;
mod reserve;
mod template;
mod warm_up;

use std::net::SocketAddr;

use tokio::time::Instant;
use trapeze_sandbox::{End, Error, Event, Refusal, Sandbox};

use super::config::Config;
use super::environment;
use super::io::ProcessIo;
use super::supervisor::{Supervisor, cannot_watch};
use crate::error::ActivationError;
use crate::language::{self, Delivery, Language, Message, Program, Variables};
use forking::{Forking, Progress};
use reserve::Reserve;
use warm_up::WarmUp;

/// A `Stage` says how far the current process has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// There is no process.
    Empty,
    /// The supervisor has been asked for a new process.
    Starting,
    /// The process waits in the sandbox for its command.
    Confined,
    /// A language's runner waits to be told its action.
    Booted,
    /// The runner is loading the action.
    Loading,
    /// The action has loaded, but this process is to become the template and must never see a request.
    LoadedForTemplate,
    /// The process is running a sample, or coming to rest after the last.
    Warming,
    /// The process is becoming the template.
    Freezing,
    /// A copy of the template is on its way.
    Copying,
    /// A copy waits for its trial, and must never see a request.
    CopiedForTrial,
    /// A copy is showing that it works.
    OnTrial,
    /// The action has loaded, and waits for its request.
    Loaded,
    /// The supervisor has been asked to put the loaded process in reserve.
    Pausing,
    /// The supervisor has been asked for a process from the reserve.
    Resuming,
    /// The process has its request.
    Running,
    /// The supervisor is killing the process and purging its files.
    Stopping,
}

/// The `Launcher` owns the current process, and takes it from each [`Stage`] to the next.
///
/// It must be dropped before its [`Config`], whose folders the supervisor uses.
pub(crate) struct Launcher {
    stage: Stage,
    forking: Forking,
    warm_up: WarmUp,
    /// Whoever waits for the next process does so until this time.
    wanted_by: Instant,
    current: Option<ProcessIo>,
    reserve: Reserve,
    /// This is the language whose runner was started last, and so that of any template.
    booted: &'static dyn Language,
    /// This is set when a process fails with no request waiting, so that failures cannot spin.
    has_failed_ahead: bool,
    /// This is set once the action has made a connection that waits for a request. Its client would give up
    /// during a long wait, so such an action is not loaded ahead.
    loads_on_demand: bool,
    supervisor: Supervisor,
}

impl Launcher {
    pub fn new(sandbox: Sandbox, config: &Config) -> Result<Self, Error> {
        Ok(Self {
            stage: Stage::Empty,
            forking: Forking::new(config.settings.forks, false, config.settings.log),
            warm_up: WarmUp::within(Instant::now()),
            wanted_by: Instant::now(),
            current: None,
            reserve: Reserve::default(),
            booted: language::DEFAULT,
            has_failed_ahead: false,
            loads_on_demand: false,
            supervisor: Supervisor::new(sandbox)?,
        })
    }

    /// Ends the supervisor with all that it runs, so that the next process gets the sandbox's new rules.
    pub fn replace_supervisor(&mut self) {
        self.supervisor.shut_down();
        self.reserve = Reserve::default();
        self.stage = Stage::Empty;
    }

    /// Hands a ready process its request.
    pub fn deliver(
        &mut self,
        config: &Config,
        program: &Program,
        parameters: String,
        variables: Variables,
    ) -> Result<(), ActivationError> {
        let variables = environment::permitted(variables, &config.monitor);
        self.stage = Stage::Running;
        let (language, process) = (program.kind.language, self.process()?);
        if process.streams.has_stand_in() {
            return Err(ActivationError::Protocol);
        }
        process.streams.release_connections();
        match language.deliver(&config.launch(language), program, parameters, variables) {
            Delivery::Message(message) => process.streams.send(message),
            Delivery::Execute { command, stdin } => process.execute(language, &command, stdin),
        }
        Ok(())
    }

    /// Gives the current process.
    pub fn process(&mut self) -> Result<&mut ProcessIo, Error> {
        self.current.as_mut().ok_or(Error::SupervisorGone)
    }

    /// Serves the current process until it sends a message or ends.
    pub async fn next_message(&mut self, config: &Config) -> Result<Message, ActivationError> {
        loop {
            let process = self.current.as_mut().ok_or(Error::SupervisorGone)?;
            tokio::select! {
                (source, bytes) = process.streams.read() => {
                    if let Some(message) = process.push(source, &bytes) {
                        return message;
                    }
                }
                event = self.supervisor.event() => {
                    if let Some(end) = self.on_event(config, event)? {
                        return self.process()?.ended(end);
                    }
                }
            }
        }
    }

    /// Logs the refusals and output that came before the process's last message.
    pub fn catch_up(&mut self, config: &Config) -> Result<(), ActivationError> {
        while self.stage != Stage::Empty
            && let Some(event) = self.supervisor.ask(Sandbox::poll).transpose()
        {
            self.on_event(config, event)?;
        }
        self.process()?.catch_up()
    }

    /// Takes the current process's I/O, with its log complete. The process may still be alive.
    pub fn finish(&mut self, config: &Config) -> Option<ProcessIo> {
        // Whatever this finds, the outcome is settled.
        let _ = self.catch_up(config);
        let mut finished = self.current.take()?;
        finished.streams.hang_up();
        finished.complete_log();
        Some(finished)
    }

    /// Takes the current process's I/O as it stands, and kills the process.
    pub fn kill(&mut self) -> Option<ProcessIo> {
        let mut killed = self.current.take();
        killed.iter_mut().for_each(|it| it.streams.hang_up());
        self.discard();
        killed
    }

    /// Waits until nothing is left of a process that has been killed, and nothing of the next is still to be made.
    pub async fn until_clean(&mut self, config: &Config) {
        if self.supervisor.ask(Sandbox::settle).is_err() {
            self.stage = Stage::Empty;
            return;
        }
        loop {
            let event = self.supervisor.event().await;
            if matches!(event, Ok(Event::Settled)) || self.on_event(config, event).is_err() {
                return;
            }
        }
    }

    /// Has the current process killed and its files purged, without waiting for either.
    pub fn discard(&mut self) {
        self.end_with(Sandbox::stop);
    }

    fn end_with(&mut self, request: fn(&Sandbox) -> Result<(), Error>) {
        // The supervisor may put this process in reserve all the same, so the two reserves would differ.
        if self.stage == Stage::Pausing {
            self.replace_supervisor();
        }
        (self.current, self.reserve.is_full) = (None, false);
        if !matches!(self.stage, Stage::Empty | Stage::Stopping) {
            self.stage = match self.supervisor.ask(request) {
                Ok(()) => Stage::Stopping,
                Err(_) => Stage::Empty,
            };
        }
    }

    /// Acts on an event from the supervisor. If the process has ended, it says how.
    fn on_event(
        &mut self,
        config: &Config,
        event: Result<Event, Error>,
    ) -> Result<Option<End>, Error> {
        let event = event.inspect_err(|_| self.stage = Stage::Empty)?;
        match (event, &mut self.current) {
            (Event::Ended(end), _) => {
                if end == End::Paused {
                    self.reserve.paused.extend(self.current.take());
                }
                self.stage = Stage::Empty;
                return Ok(Some(end));
            }
            (Event::Resumed, _) if self.stage != Stage::Stopping => {
                self.reserve.is_full = self.stage == Stage::Pausing;
                self.stage = Stage::Loaded;
            }
            (Event::Started(streams), _) if self.stage != Stage::Stopping => {
                let process = ProcessIo::new(streams, config, self.booted);
                let process = self.current.insert(process.map_err(cannot_watch)?);
                self.stage = match (self.stage, self.forking.progress) {
                    (Stage::Copying, Progress::Working) => Stage::Loaded,
                    (Stage::Copying, _) => {
                        process.isolate();
                        Stage::CopiedForTrial
                    }
                    _ => Stage::Confined,
                };
            }
            (Event::Connection { peer, stream }, Some(current)) if self.stage == Stage::Running => {
                current.streams.connect(peer, stream);
            }
            (Event::Connection { peer, stream }, Some(current)) => {
                if let Some(server) = current.streams.connect_early(peer, stream)
                    && !std::mem::replace(&mut self.loads_on_demand, true)
                {
                    config.settings.log.note(format_args!(
                        "the action connects to {server} while it loads, when it has no label yet, so \
                         the connection waits for a request, and each request waits for the action to \
                         load; loading cannot end if it awaits the server; connect in main instead"
                    ));
                }
            }
            (Event::Refused(refusal), Some(current)) => {
                current.log.refusal(&refusal);
                match refusal {
                    Refusal::Connect(to) if to.parse::<SocketAddr>().is_ok() => {
                        current.context.was_refused_an_address();
                    }
                    _ => current.context.was_blocked(),
                }
            }
            (Event::Bound(port), Some(current)) => current.log.excuse(port),
            // The event is from a process that has been discarded.
            _ => {}
        }
        Ok(None)
    }
}
