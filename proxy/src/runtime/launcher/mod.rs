//! Keeps one process ready ahead of each run. A process serves one activation and is then killed.
//!
//! All progress is kept in [`Stage`], so every wait here is safe to cancel.

mod ahead;

use std::net::SocketAddr;
use std::sync::Arc;

use trapeze_adapters::invoke::Deployment;
use trapeze_adapters::shim::{Services, Surroundings};
use trapeze_sandbox::{End, Error, Event, Refusal, Sandbox};

use super::action::Action;
use super::conversation::{Conversation, Heard};
use super::failure::Failure;
use super::forking::Forking;
use super::supervisor::{Supervisor, cannot_watch};
use super::{environment, native, node};
use crate::code::Kind;
use crate::contract::Variables;
use crate::site::Site;
use crate::{Run, Settings};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// There is no tree.
    Empty,
    Starting,
    /// A process waits in the sandbox for its command.
    Confined,
    /// Node waits to be told its action.
    Booted,
    Loading,
    /// Loaded, but it is to become the template and must never see a request.
    Prototype,
    Freezing,
    /// A copy of the template is on its way.
    Copying,
    /// A template's first copy must show that it works.
    OnTrial,
    Loaded,
    Running,
    Stopping,
}

pub(super) struct Launcher {
    stage: Stage,
    forking: Forking,
    current: Option<Conversation>,
    /// Set when a process fails with no request waiting, so that failures cannot spin.
    resting: bool,
    // Dropped before `site`, whose folders it uses.
    supervisor: Supervisor,
    site: Site,
    settings: Settings,
    services: Arc<Services>,
    environment: Variables,
}

impl Launcher {
    pub fn new(settings: Settings) -> anyhow::Result<Self> {
        let services = Services::new(surroundings(&settings, None)?).map_err(anyhow::Error::msg)?;
        let (site, sandbox) = Site::prepare(&settings, &services)?;
        Ok(Self {
            stage: Stage::Empty,
            forking: Forking::at_first(settings.forks),
            current: None,
            resting: false,
            supervisor: Supervisor::new(sandbox)?,
            environment: environment::base(&settings, &site, &services),
            services,
            site,
            settings,
        })
    }

    /// Starts afresh under the application's policy, with the same folders.
    pub fn join(&mut self, deployment: Arc<Deployment>) -> anyhow::Result<()> {
        self.retire();
        self.settings.policy = deployment.policy.clone();
        let surroundings = surroundings(&self.settings, Some(deployment))?;
        self.services = self
            .services
            .moved_to(surroundings)
            .map_err(anyhow::Error::msg)?;
        self.environment = environment::base(&self.settings, &self.site, &self.services);
        if self.site.follow(&self.services)? {
            self.supervisor.dismiss();
            self.stage = Stage::Empty;
        }
        Ok(())
    }

    pub fn is_in_application(&self) -> bool {
        self.services.is_in_application()
    }

    pub fn variables_from_init(&self, variables: Variables) -> Variables {
        environment::from_init(variables, &self.services)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn services(&self) -> &Arc<Services> {
        &self.services
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    /// Hands a ready process its request.
    pub fn deliver(&mut self, action: &Action, run: Run) -> Result<(), Failure> {
        let context = environment::permitted(run.context, &self.services);
        self.stage = Stage::Running;
        if action.kind == Kind::Native {
            let mut variables = self.environment.clone();
            variables.extend(action.variables.clone().into_iter().chain(context));
            let command = native::command(&self.site, variables, &run.value);
            let conversation = self.conversation()?;
            conversation.expect_result_on_stdout();
            conversation.process.execute(&command, run.value.into());
        } else {
            let message = node::run_message(&context, &run.value);
            self.conversation()?.process.send(message);
        }
        Ok(())
    }

    pub fn conversation(&mut self) -> Result<&mut Conversation, Error> {
        self.current.as_mut().ok_or(Error::SupervisorGone)
    }

    /// Serves the current process until it says something or ends.
    pub async fn hear(&mut self) -> Heard {
        loop {
            let conversation = self.current.as_mut().ok_or(Error::SupervisorGone)?;
            tokio::select! {
                (source, bytes) = conversation.process.read() => {
                    if let Some(heard) = conversation.absorb(source, &bytes) {
                        return heard;
                    }
                }
                event = self.supervisor.event() => {
                    if let Some(end) = self.on_event(event)? {
                        return self.conversation()?.ended(end);
                    }
                }
            }
        }
    }

    /// Logs the refusals and output that came before the process's last message.
    pub fn catch_up(&mut self) -> Result<(), Failure> {
        while self.stage != Stage::Empty
            && let Some(event) = self.supervisor.ask(Sandbox::poll).transpose()
        {
            self.on_event(event)?;
        }
        self.conversation()?.catch_up()
    }

    /// Takes the current conversation, with its log complete. The process may still be alive.
    pub fn finish(&mut self) -> Option<Conversation> {
        // Whatever this finds, the outcome is settled.
        let _ = self.catch_up();
        let mut finished = self.current.take()?;
        finished.process.hang_up();
        finished.complete_log();
        Some(finished)
    }

    /// Takes the current conversation as it stands, and kills its tree.
    pub fn kill(&mut self) -> Option<Conversation> {
        let mut killed = self.current.take();
        killed.iter_mut().for_each(|it| it.process.hang_up());
        self.retire();
        killed
    }

    /// Kills the current tree, without waiting for it.
    pub fn retire(&mut self) {
        self.current = None;
        if !matches!(self.stage, Stage::Empty | Stage::Stopping) {
            self.stage = match self.supervisor.ask(Sandbox::stop) {
                Ok(()) => Stage::Stopping,
                Err(_) => Stage::Empty,
            };
        }
    }

    fn on_event(&mut self, event: Result<Event, Error>) -> Result<Option<End>, Error> {
        let event = event.inspect_err(|_| self.stage = Stage::Empty)?;
        match (event, &mut self.current) {
            (Event::Ended(end), _) => {
                self.stage = Stage::Empty;
                return Ok(Some(end));
            }
            (Event::Started(streams), _) if self.stage != Stage::Stopping => {
                let conversation =
                    Conversation::new(streams, &self.settings, self.services.clone());
                let conversation = self.current.insert(conversation.map_err(cannot_watch)?);
                self.stage = match (self.stage, self.forking) {
                    (Stage::Copying, Forking::Working) => Stage::Loaded,
                    (Stage::Copying, _) => {
                        conversation.process.send(node::PING_MESSAGE.into());
                        Stage::OnTrial
                    }
                    _ => Stage::Confined,
                };
            }
            (Event::Connection { peer, stream }, Some(current)) => {
                current.process.connect(peer, stream)
            }
            (Event::Refused(refusal), Some(current)) => {
                current.log.refusal(&refusal);
                match refusal {
                    Refusal::Connect(to) if to.parse::<SocketAddr>().is_ok() => {
                        current.session.was_refused_an_address();
                    }
                    _ => current.session.was_blocked(),
                }
            }
            // From a tree that has been retired.
            _ => {}
        }
        Ok(None)
    }
}

fn surroundings(
    settings: &Settings,
    deployment: Option<Arc<Deployment>>,
) -> anyhow::Result<Surroundings> {
    let has_users = settings.policy.logins() != trapeze_policy::Logins::None;
    let key = has_users
        .then(|| settings.state.sealing_key())
        .transpose()?;
    Ok(Surroundings {
        policy: settings.policy.clone(),
        database: settings.state.database.clone(),
        state_directory: settings.state.directory.clone(),
        sealing_key: key,
        deployment,
    })
}
