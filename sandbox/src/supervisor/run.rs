//! Supervises one process tree while it runs.

use std::ffi::c_int;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::child::Ends;
use super::statuses::SetAside;
use super::tracer::Tracer;
use super::tree::Tree;
use super::usage::Usage;
use crate::broker::Broker;
use crate::error::During;
use crate::network::Network;
use crate::protocol::{Report, Request};
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::wire::{Wait, Wire};
use crate::{End, Error, sys};

/// One turn takes at most this many wait statuses, so that a storm of stops cannot put off the limits.
const STATUSES_PER_TURN: usize = 64;

/// `Served` says why a tree is no longer being served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Served {
    /// The tree has ended, or has been killed for passing a limit.
    Killed,
    /// The caller has made the request of this name, as it has in the cases below.
    Stop,
    Survey,
    Pause,
}

/// A `Background` owns processes outside the running tree.
pub trait Background {
    /// Acts on their statuses, without waiting for long.
    fn tend(&mut self, aside: &mut SetAside);

    /// Kills those that can be done without, and says whether there were any.
    fn make_room(&mut self, aside: &mut SetAside) -> bool;
}

pub struct Run<'a> {
    setting: &'a Setting,
    wire: &'a Wire,
    tracer: Tracer<'a>,
    broker: Broker,
    reporter: Reporter<'a>,
    /// This samples memory and scratch use. It is `None` until the command begins.
    usage: Option<Usage>,
    /// This says whether the seccomp listener is still worth polling. It hangs up while the last process is
    /// still exiting, and is then always ready.
    has_callers: bool,
    requested: Option<Served>,
}

impl<'a> Run<'a> {
    pub fn new(
        setting: &'a Setting,
        wire: &'a Wire,
        tracer: Tracer<'a>,
        listener: Rc<OwnedFd>,
    ) -> Self {
        Self {
            setting,
            wire,
            tracer,
            broker: Broker::new(listener),
            reporter: Reporter::new(wire),
            usage: None,
            has_callers: true,
            requested: None,
        }
    }

    pub fn tree(&self) -> &Tree {
        &self.tracer.tree
    }

    pub fn network(&mut self) -> &mut Network<'a> {
        &mut self.tracer.network
    }

    pub fn into_tree(self) -> Tree {
        self.tracer.tree
    }

    /// Hands the caller its ends of the streams.
    pub fn hand_over(&mut self, ends: Ends, command: Option<OwnedFd>) {
        let descriptors: Vec<_> = ends.iter().chain(&command).map(AsFd::as_fd).collect();
        if self
            .wire
            .send(&Report::Started, &descriptors, Wait::Yes)
            .is_err()
        {
            self.tracer.tree.kill(End::Stopped);
        }
    }

    /// Answers the statuses that [`Tree::halt`] has taken.
    pub fn go_on(&mut self, stops: Vec<(i32, c_int)>) {
        for (tid, status) in stops {
            self.tracer.on_status(tid, status, &mut self.reporter);
        }
    }

    /// Serves the tree until it ends, or the caller wants something else done with it.
    pub fn serve(
        &mut self,
        aside: &mut SetAside,
        background: &mut impl Background,
    ) -> Result<Served, Error> {
        let container = self.setting.container;
        let kills = || container.and_then(|container| container.kills());
        let kills_before = kills();
        let mut statuses_left = false;
        while self.tracer.tree.end.is_none() && self.requested.is_none() {
            statuses_left = self
                .take_turn(statuses_left, aside)
                .during("supervise the sandbox")?;
            background.tend(aside);
            self.do_what_is_due(aside, background);
        }
        let tree = &mut self.tracer.tree;
        // On a busy machine the kernel can act between two samples.
        if matches!(tree.end, Some(End::Signalled(_))) && kills() > kills_before {
            tree.end = Some(End::MemoryLimit);
        }
        let requested = self.requested.take().filter(|_| tree.end.is_none());
        Ok(requested.unwrap_or(Served::Killed))
    }

    /// Waits for something to happen and handles it. Returns whether more statuses may be waiting.
    fn take_turn(&mut self, mut statuses_left: bool, aside: &mut SetAside) -> nix::Result<bool> {
        let [signalled, requested, called, strayed] = self.wait(statuses_left)?;
        if strayed {
            self.tracer.network.refuse_strays(&mut self.reporter);
        }
        if requested {
            self.take_request();
        } else if called {
            self.tracer.serve_call(&self.broker, &mut self.reporter);
        }
        if signalled || statuses_left {
            statuses_left = self.take_statuses(aside)?;
        }
        Ok(statuses_left)
    }

    fn take_request(&mut self) {
        match self.wire.receive(Wait::No) {
            Err(Errno::EAGAIN) => {}
            Ok((Request::Freeze, _)) => self.tracer.await_template(),
            Ok((Request::Survey, _)) => self.requested = Some(Served::Survey),
            Ok((Request::Pause, _)) => self.requested = Some(Served::Pause),
            // End of file means the same as Stop.
            _ => self.requested = Some(Served::Stop),
        }
    }

    /// Waits, and returns which of SIGCHLD, the caller's socket, the seccomp listener and the network's dead
    /// ends are readable.
    fn wait(&mut self, busy: bool) -> nix::Result<[bool; 4]> {
        let sources = [
            self.setting.child_signals.as_fd(),
            self.wire.as_fd(),
            self.broker.as_fd(),
        ];
        let fixed = 2 + usize::from(self.has_callers);
        let sources = (sources.into_iter().take(fixed)).chain(self.tracer.network.dead_ends());
        let mut polled = Vec::from_iter(sources.map(|it| PollFd::new(it, PollFlags::POLLIN)));
        let due = [
            self.usage.as_ref().map(Usage::next_sample),
            self.tracer.retries.due,
        ];
        let timeout = match due.into_iter().flatten().min() {
            _ if busy => PollTimeout::ZERO,
            Some(due) => {
                let wait = due.saturating_duration_since(Instant::now());
                PollTimeout::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
            }
            None => PollTimeout::NONE,
        };
        sys::retry(|| poll(&mut polled, timeout))?;
        let (fixed, dead_ends) = polled.split_at(fixed);
        let [signals, requests, calls] = [0, 1, 2].map(|at| fixed.get(at)?.revents());
        let has = |events: Option<PollFlags>, any| events.is_some_and(|got| got.intersects(any));
        self.has_callers &= !has(calls, PollFlags::POLLHUP);
        Ok([
            has(signals, PollFlags::POLLIN),
            has(requests, PollFlags::POLLIN | PollFlags::POLLHUP),
            has(calls, PollFlags::POLLIN),
            dead_ends.iter().any(|end| end.any() != Some(false)),
        ])
    }

    fn take_statuses(&mut self, aside: &mut SetAside) -> nix::Result<bool> {
        self.setting.child_signals.read_signal()?;
        for _ in 0..STATUSES_PER_TURN {
            if self.tracer.tree.end.is_some() {
                return Ok(false);
            }
            let Some((tid, status)) = sys::take_status(-1)? else {
                return Ok(false);
            };
            // A request to freeze is sent before the fork that it is about.
            if self.requested.is_none() && self.tracer.could_begin_template(tid, status) {
                self.take_request();
            }
            if self.tracer.tree.claims(tid, status) {
                self.tracer.on_status(tid, status, &mut self.reporter);
            } else {
                aside.push(tid, status);
            }
        }
        Ok(true)
    }

    fn do_what_is_due(&mut self, aside: &mut SetAside, background: &mut impl Background) {
        let now = Instant::now();
        let is_due = |due| due <= now;
        if self.tracer.tree.end.is_none() && self.tracer.retries.due.is_some_and(is_due) {
            self.tracer.retry(&mut self.reporter);
        }
        if !self.tracer.executing || self.tracer.tree.end.is_some() {
            return;
        }
        let usage = self.usage.get_or_insert_with(|| Usage::new(self.setting));
        if !is_due(usage.next_sample()) {
            return;
        }
        let mut checked = usage.check(&self.tracer.tree, self.setting);
        // The container's memory counts that of other trees, which must not cost this one its life.
        if checked == Err(End::MemoryLimit) && background.make_room(aside) | aside.await_dying() {
            checked = usage.check(&self.tracer.tree, self.setting);
        }
        if let Err(limit) = checked {
            self.tracer.tree.kill(limit);
        }
    }
}
