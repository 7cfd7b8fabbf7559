//! The sandbox's supervisor process, which is replaced if it dies.

use std::io;
use std::os::fd::AsFd;

use tokio::net::unix::pipe::Receiver;
use trapeze_sandbox::{Error, Event, Sandbox};

use super::layout::SandboxLayout;

/// A `Supervisor` holds the sandbox and a copy of its descriptor to wait on, or nothing once it has died.
pub(super) struct Supervisor(Option<(Sandbox, Receiver)>);

impl Supervisor {
    pub fn new(sandbox: Sandbox) -> Result<Self, Error> {
        let copy = sandbox.as_fd().try_clone_to_owned();
        let watched = copy.and_then(Receiver::from_owned_fd_unchecked);
        Ok(Self(Some((sandbox, watched.map_err(cannot_watch)?))))
    }

    /// Replaces the supervisor, and asks the new one for a process.
    pub fn start_anew(&mut self, layout: &SandboxLayout) -> Result<(), Error> {
        *self = Self::new(layout.new_sandbox()?)?;
        self.ask(Sandbox::start)
    }

    /// Ends the supervisor with all that it runs. The next start makes another.
    pub fn shut_down(&mut self) {
        self.0 = None;
    }

    /// Makes a request of the supervisor. After an error there is no supervisor, and so no process.
    pub fn ask<T>(
        &mut self,
        request: impl FnOnce(&Sandbox) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (sandbox, _) = self.0.as_ref().ok_or(Error::SupervisorGone)?;
        request(sandbox).inspect_err(|_| self.0 = None)
    }

    /// Waits for the supervisor's next event. It is safe to cancel.
    pub async fn event(&mut self) -> Result<Event, Error> {
        let (sandbox, watched) = self.0.as_ref().ok_or(Error::SupervisorGone)?;
        let poll = || {
            let event = sandbox.poll().transpose();
            event.ok_or_else(|| io::ErrorKind::WouldBlock.into())
        };
        loop {
            tokio::task::consume_budget().await;
            watched.readable().await.map_err(cannot_watch)?;
            if let Ok(event) = watched.try_io(poll) {
                return event.inspect_err(|_| self.0 = None);
            }
        }
    }
}

pub(super) fn cannot_watch(cause: io::Error) -> Error {
    Error::Step {
        step: "watch the sandbox".into(),
        cause: cause.to_string(),
    }
}
