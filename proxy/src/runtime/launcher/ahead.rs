//! The way from no process to one that is ready for a request: new, or a copy of the template.

use std::convert::Infallible;

use tokio::time::{Duration, Instant, timeout, timeout_at};
use trapeze_sandbox::{End, Error, Sandbox};

use super::{Launcher, Stage};
use crate::code::{self, Kind};
use crate::runtime::action::Action;
use crate::runtime::failure::Failure;
use crate::runtime::forking::Forking;
use crate::runtime::node::{self, Message};

const FORKS_WITHIN: Duration = Duration::from_secs(10);

impl Launcher {
    /// Has a process really confined, so that a kernel that cannot do it is found out at start.
    pub async fn confine_first(&mut self) -> Result<(), Failure> {
        self.make_ready(None).await
    }

    /// What to do between requests. Until there is an action, Node is the best guess.
    pub async fn work_ahead(
        &mut self,
        action: Option<&Action>,
        built_in: Option<Kind>,
    ) -> Infallible {
        if !self.resting && self.make_ready(action).await.is_ok() {
            if self.stage == Stage::Confined && action.is_none() && built_in != Some(Kind::Native) {
                // Without Node, only a Node action's `/init` has reason to fail.
                let _ = self.boot();
            }
            // A process that waits for its request has nothing to say.
            let _ = self.hear().await;
        }
        self.resting = true;
        self.retire();
        std::future::pending().await
    }

    /// Loads a new action, with its output going to the log.
    pub async fn load_first(&mut self, action: &Action, deadline: Instant) -> Result<(), Failure> {
        let is_node = action.kind != Kind::Native;
        if is_node {
            let module = self.site.inside.runtime.join("node_modules/trapeze");
            code::link_module(&self.site.outside.code, "trapeze", &module);
        }
        if !(self.stage == Stage::Confined || self.stage == Stage::Booted && is_node) {
            self.retire();
        }
        self.forking = Forking::at_first(self.settings.forks);
        let loading = async {
            self.make_ready(None).await?;
            self.conversation()?.log.release();
            // Making the template can wait until `/init` has its answer.
            while self.stage != Stage::Prototype && !self.is_ready(Some(action)) {
                self.advance(Some(action)).await?;
            }
            self.catch_up()
        };
        let loaded = timeout_at(deadline, loading).await;
        loaded.unwrap_or(Err(Failure::Time)).inspect_err(|_| {
            if let Some(mut failed) = self.finish() {
                failed.log.close();
            }
            self.retire();
            self.forking = Forking::at_first(self.settings.forks);
        })
    }

    /// With no action, ready means confined.
    pub async fn make_ready(&mut self, action: Option<&Action>) -> Result<(), Failure> {
        self.resting = false;
        // A waiting process is the first that the kernel kills for want of memory.
        let is_waiting = matches!(self.stage, Stage::Confined | Stage::Booted | Stage::Loaded);
        if is_waiting && self.conversation()?.process.has_hung_up() {
            self.retire();
        }
        while !self.is_ready(action) {
            self.advance(action).await?;
        }
        Ok(())
    }

    fn is_ready(&self, action: Option<&Action>) -> bool {
        match action.map(|action| action.kind) {
            None => matches!(self.stage, Stage::Confined | Stage::Booted),
            Some(Kind::Native) => self.stage == Stage::Confined,
            Some(_) => self.stage == Stage::Loaded,
        }
    }

    /// One step towards a process that is ready for `action`.
    async fn advance(&mut self, action: Option<&Action>) -> Result<(), Failure> {
        match (self.stage, action) {
            (Stage::Empty, _) => self.start()?,
            (Stage::Starting, _) => drop(self.next_event().await?),
            // The last tree's trouble is no failure of the next.
            (Stage::Stopping, _) => drop(self.next_event().await),
            (Stage::Confined, _) => self.boot()?,
            (Stage::Booted, Some(action)) => {
                self.conversation()?
                    .process
                    .send(node::load_message(action));
                self.stage = Stage::Loading;
            }
            (Stage::Loading, _) => self.await_load().await?,
            (Stage::Prototype, _) => {
                self.stage = Stage::Freezing;
                self.supervisor
                    .ask(Sandbox::freeze)
                    .inspect_err(|_| self.stage = Stage::Empty)?;
                self.conversation()?
                    .process
                    .send(node::FREEZE_MESSAGE.into());
            }
            (Stage::Freezing, _) => match timeout(FORKS_WITHIN, self.await_template()).await {
                Ok(outcome) => outcome?,
                Err(_) => self.give_up_waiting(),
            },
            (Stage::OnTrial, _) => {
                if timeout(FORKS_WITHIN, self.await_copy()).await.is_err() {
                    self.give_up_waiting();
                }
            }
            (Stage::Copying, _) => self.await_copy().await,
            (Stage::Booted | Stage::Loaded | Stage::Running, _) => self.retire(),
        }
        Ok(())
    }

    fn start(&mut self) -> Result<(), Error> {
        self.current = None;
        if self.forking.has_template() {
            if self.supervisor.ask(Sandbox::fork).is_ok() {
                self.stage = Stage::Copying;
                return Ok(());
            }
            self.forking = Forking::Wanted;
        }
        self.supervisor.start(&self.site)?;
        self.stage = Stage::Starting;
        Ok(())
    }

    fn boot(&mut self) -> Result<(), Failure> {
        let (environment, limits) = (self.environment.clone(), &self.settings.limits);
        let command = node::command(
            &self.site,
            environment,
            limits,
            self.forking == Forking::Wanted,
        )?;
        self.conversation()?.process.execute(&command, Vec::new());
        self.stage = Stage::Booted;
        Ok(())
    }

    async fn await_load(&mut self) -> Result<(), Failure> {
        let heard = self.hear().await;
        // Only a template compiles ahead, and lets work go on after loading. A plain process may do better.
        let reason = match heard {
            _ if self.conversation()?.session.was_called_early() => {
                Some("uses the shim while it loads")
            }
            Err(Failure::Memory(_)) => Some("ran out of memory while it was compiled ahead"),
            _ => None,
        };
        if let (Forking::Wanted, Some(reason)) = (self.forking, reason) {
            self.forking.give_up(reason, self.settings.log);
            self.retire();
            return Ok(());
        }
        let (Message::Loaded(obstacle), Stage::Loading) = (heard?, self.stage) else {
            return Err(Failure::Protocol);
        };
        self.stage = Stage::Loaded;
        match (self.forking, obstacle) {
            (Forking::Wanted, None) => self.stage = Stage::Prototype,
            (Forking::Wanted, Some(reason)) => self.forking.give_up(reason, self.settings.log),
            _ => {}
        }
        Ok(())
    }

    async fn await_template(&mut self) -> Result<(), Error> {
        match self.next_event().await? {
            None => {}
            Some(End::Frozen) => self.forking = Forking::Untried,
            Some(End::NotFrozen(reason)) => self.forking.give_up(reason, self.settings.log),
            Some(end) => {
                let failure = Failure::of(end, &self.settings.limits);
                self.forking.copy_failed(failure, self.settings.log);
            }
        }
        Ok(())
    }

    /// A copy that fails has had no request, so another process can take its place.
    async fn await_copy(&mut self) {
        let failure = match self.stage {
            Stage::Copying => match self.next_event().await {
                Ok(None) => return,
                Ok(Some(end)) => Failure::of(end, &self.settings.limits),
                Err(error) => error.into(),
            },
            _ => match self.hear().await {
                Ok(Message::Loaded(_)) if self.stage == Stage::OnTrial => {
                    (self.stage, self.forking) = (Stage::Loaded, Forking::Working);
                    return;
                }
                heard => heard.err().unwrap_or(Failure::Protocol),
            },
        };
        self.forking.copy_failed(failure, self.settings.log);
        self.retire();
    }

    fn give_up_waiting(&mut self) {
        self.forking
            .copy_failed("it stopped answering", self.settings.log);
        self.retire();
    }

    async fn next_event(&mut self) -> Result<Option<End>, Error> {
        let event = self.supervisor.event().await;
        self.on_event(event)
    }
}
