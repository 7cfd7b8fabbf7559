//! The caller's side of a sandbox.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{self, Child, Stdio};

use nix::errno::Errno;
use nix::sys::socket::{Shutdown, shutdown};

use crate::error::During;
use crate::protocol::{Report, Request};
use crate::wire::{Wait, Wire};
use crate::{Config, End, Error, Refusal};

/// A `Sandbox` owns a running supervisor. Dropping it kills the current tree and purges the scratch
/// directory, and so does the death of this process.
#[derive(Debug)]
pub struct Sandbox {
    pub(crate) wire: Wire,
    pub(crate) supervisor: Child,
}

/// `Streams` holds the caller's ends of a started process's descriptors.
#[derive(Debug)]
pub struct Streams {
    /// The process, already confined, waits on this pipe for one [`Command`](crate::Command) and end of file.
    /// A template's copy is running already, and has none.
    pub command: Option<OwnedFd>,
    pub stdin: OwnedFd,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
    pub channel: UnixStream,
}

/// An `Event` reports something that has happened in the sandbox. Each [`Sandbox::start`] yields `Started`,
/// then connections and refusals, then one `Ended`.
#[derive(Debug)]
pub enum Event {
    Started(Streams),
    /// A tree goes on that was paused, or that could not be.
    Resumed,
    /// The tree connected to one of [`Config::ports`] or [`Config::diverted`]. Nothing else can hold
    /// the other end.
    Connection {
        peer: SocketAddr,
        stream: UnixStream,
    },
    Refused(Refusal),
    /// The tree has bound this loopback port, after a connection to it was refused.
    Bound(u16),
    /// No process of the tree can run.
    Ended(End),
    /// The work that [`Sandbox::settle`] has asked for is done.
    Settled,
}

impl Sandbox {
    /// Runs `supervisor`, a command whose program calls [`supervise`](crate::supervise), and waits
    /// until it is set up.
    pub fn new(mut supervisor: process::Command, config: Config) -> Result<Self, Error> {
        let (wire, theirs) = Wire::pair().during("create the supervisor's socket")?;
        let child = supervisor
            .env_clear()
            .current_dir("/")
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .spawn()
            .during("start the sandbox supervisor")?;
        // The command holds the other end, which would hide the supervisor's death.
        drop(supervisor);
        let sandbox = Self {
            wire,
            supervisor: child,
        };
        sandbox.request(&Request::Configure(config.into()))?;
        match sandbox.wire.receive(Wait::Yes) {
            Ok((Report::Configured, _)) => Ok(sandbox),
            Ok((Report::Failed(error), _)) => Err(error),
            _ => Err(Error::SupervisorGone),
        }
    }

    /// Starts a tree in an empty scratch directory. The last one must have ended. Any template is
    /// discarded.
    pub fn start(&self) -> Result<(), Error> {
        self.request(&Request::Start)
    }

    /// Makes a template of the process that the current tree forks next, and kills the rest. The
    /// tree ends as [`End::Frozen`] or [`End::NotFrozen`].
    ///
    /// Every later copy knows what this tree knows, so it must not have been given a secret.
    pub fn freeze(&self) -> Result<(), Error> {
        self.request(&Request::Freeze)
    }

    /// Starts a tree as a copy of the template, with new streams and the scratch directory as the
    /// template left it. If the template is lost, the only event is `Ended`.
    pub fn fork(&self) -> Result<(), Error> {
        self.request(&Request::Fork)
    }

    /// Kills the current copy, and has the pages that it has used mapped into later copies before they
    /// run. This counts only while every earlier copy of the template has been surveyed too.
    ///
    /// Later copies can tell which pages those are, so this one must not have been given a secret.
    pub fn survey(&self) -> Result<(), Error> {
        self.request(&Request::Survey)
    }

    /// Stops the current tree and keeps it, so that another can start. It ends as [`End::Paused`]. If it
    /// has scratch files or is too large, the event is [`Event::Resumed`] instead.
    ///
    /// It outlives other trees, so it must not have been given a secret.
    pub fn pause(&self) -> Result<(), Error> {
        self.request(&Request::Pause)
    }

    /// Makes the tree that was paused first the current one. If it is lost, the only event is `Ended`.
    pub fn resume(&self) -> Result<(), Error> {
        self.request(&Request::Resume)
    }

    /// Kills the current tree, if there is one.
    pub fn stop(&self) -> Result<(), Error> {
        self.request(&Request::Stop)
    }

    /// Finishes what a tree that has ended or been stopped has left to do: its memory and files are freed, and the
    /// template's next copy is made. The event is [`Event::Settled`].
    pub fn settle(&self) -> Result<(), Error> {
        self.request(&Request::Settle)
    }

    /// Returns the next event, if one is waiting. The sandbox's descriptor is readable when one is.
    pub fn poll(&self) -> Result<Option<Event>, Error> {
        let (report, descriptors) = match self.wire.receive(Wait::No) {
            Ok(received) => received,
            Err(Errno::EAGAIN) => return Ok(None),
            Err(Errno::EPIPE | Errno::ECONNRESET) => return Err(Error::SupervisorGone),
            Err(errno) => return Err(errno).during("hear from the sandbox supervisor"),
        };
        let mut descriptors = descriptors.into_iter();
        let mut next = || descriptors.next().ok_or(Error::SupervisorGone);
        Ok(Some(match report {
            Report::Started => Event::Started(Streams {
                stdin: next()?,
                stdout: next()?,
                stderr: next()?,
                channel: next()?.into(),
                command: next().ok(),
            }),
            Report::Resumed => Event::Resumed,
            Report::Connection { peer } => Event::Connection {
                peer,
                stream: next()?.into(),
            },
            Report::Refused(refusal) => Event::Refused(refusal),
            Report::Bound(port) => Event::Bound(port),
            Report::Ended(end) => Event::Ended(end),
            Report::Settled => Event::Settled,
            Report::Failed(error) => return Err(error),
            Report::Configured => return Err(Error::SupervisorGone),
        }))
    }

    fn request(&self, request: &Request) -> Result<(), Error> {
        match self.wire.send(request, &[], Wait::Yes) {
            Err(Errno::EPIPE | Errno::ECONNRESET) => Err(Error::SupervisorGone),
            sent => sent.during("reach the sandbox supervisor"),
        }
    }
}

impl AsFd for Sandbox {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.wire.as_fd()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // The supervisor cleans up and exits at end of file. Either call fails only if it has.
        let _ = shutdown(self.as_fd().as_raw_fd(), Shutdown::Both);
        let _ = self.supervisor.wait();
    }
}
