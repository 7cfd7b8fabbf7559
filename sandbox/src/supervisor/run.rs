//! Supervises one process tree from its start until it is killed.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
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
use crate::protocol::{Report, Request};
use crate::reporter::Reporter;
use crate::setting::Setting;
use crate::wire::{Wait, Wire};
use crate::{End, Error, sys};

/// One turn takes at most this many wait statuses, so that a storm of stops cannot put off the limits.
const STATUSES_PER_TURN: usize = 64;

pub struct Run<'a> {
    setting: &'a Setting,
    wire: &'a Wire,
    tracer: Tracer<'a>,
    broker: Broker<'a>,
    reporter: Reporter<'a>,
    /// This samples memory and scratch use. It is `None` until the command begins.
    usage: Option<Usage>,
    /// This says whether the seccomp listener is still worth polling. It hangs up while the last process is
    /// still exiting, and is then always ready.
    has_callers: bool,
}

impl<'a> Run<'a> {
    pub fn new(
        setting: &'a Setting,
        wire: &'a Wire,
        tracer: Tracer<'a>,
        listener: BorrowedFd<'a>,
    ) -> Self {
        Self {
            setting,
            wire,
            tracer,
            broker: Broker::new(setting, listener),
            reporter: Reporter::new(wire),
            usage: None,
            has_callers: true,
        }
    }

    /// Hands the caller its ends of the streams, and serves the tree until it has been killed.
    pub fn serve(
        mut self,
        ends: Ends,
        command: Option<OwnedFd>,
        aside: &mut SetAside,
    ) -> Result<Tree, Error> {
        let descriptors: Vec<_> = ends.iter().chain(&command).map(AsFd::as_fd).collect();
        if self
            .wire
            .send(&Report::Started, &descriptors, Wait::Yes)
            .is_err()
        {
            self.tracer.tree.kill(End::Stopped);
        }
        drop((ends, command));

        let container = self.setting.container;
        let kills = || container.and_then(|container| container.kills());
        let kills_before = kills();
        let mut statuses_left = false;
        while self.tracer.tree.end.is_none() {
            statuses_left = self
                .take_turn(statuses_left, aside)
                .during("supervise the sandbox")?;
        }
        let mut tree = self.tracer.tree;
        // On a busy machine the kernel can act between two samples.
        if matches!(tree.end, Some(End::Signalled(_))) && kills() > kills_before {
            tree.end = Some(End::MemoryLimit);
        }
        Ok(tree)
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
            let Tracer { tree, network, .. } = &mut self.tracer;
            self.broker
                .serve_one(&|tid| tree.has_thread(tid), network, &mut self.reporter);
        }
        if signalled || statuses_left {
            statuses_left = self.take_statuses(aside)?;
        }
        self.do_what_is_due();
        Ok(statuses_left)
    }

    fn take_request(&mut self) {
        match self.wire.receive(Wait::No) {
            Err(Errno::EAGAIN) => {}
            Ok((Request::Freeze, _)) => self.tracer.await_template(),
            // End of file means the same as Stop.
            _ => self.tracer.tree.kill(End::Stopped),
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
            self.tracer.locks.next_retry,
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
            if self.tracer.could_begin_template(tid, status) {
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

    fn do_what_is_due(&mut self) {
        if !self.tracer.executing || self.tracer.tree.end.is_some() {
            return;
        }
        let usage = self.usage.get_or_insert_with(|| Usage::new(self.setting));
        if let Err(limit) = usage.check(&self.tracer.tree, self.setting) {
            self.tracer.tree.kill(limit);
        } else if self
            .tracer
            .locks
            .next_retry
            .is_some_and(|due| due <= Instant::now())
        {
            self.tracer.retry_locks(&mut self.reporter);
        }
    }
}
