//! The life of one tree.

use std::os::fd::AsFd;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::child::{self, Child};
use super::tracer::Tracer;
use super::usage::Usage;
use super::{Reporter, Setting};
use crate::broker::Broker;
use crate::error::During;
use crate::protocol::{Report, Request};
use crate::wire::{Wait, Wire};
use crate::{End, Error, sys};

/// Statuses taken in one turn, so that a storm of stops cannot put off the limits.
const STATUSES_PER_TURN: usize = 64;

/// Starts a tree and serves it until none of it is left.
pub fn run_tree(setting: &Setting, wire: &Wire) -> Result<(), Error> {
    let kills = || setting.container.and_then(|container| container.kills());
    let kills_before = kills();
    let (child, ends) = child::spawn(setting)?;
    let Child {
        pid,
        listener,
        status,
    } = child;
    let mut run = Run {
        setting,
        wire,
        tracer: Tracer::new(setting, pid),
        broker: Broker::new(setting, listener),
        reporter: Reporter::new(wire),
        usage: None,
    };
    let descriptors = ends.each_ref().map(AsFd::as_fd);
    if wire
        .send(&Report::Started, &descriptors, Wait::Yes)
        .is_err()
    {
        run.tracer.tree.kill(End::Stopped);
    }
    drop(ends);

    // On an error this process exits, and the kernel kills its tracees.
    let mut end = run.serve().during("supervise the sandbox")?;
    if let (End::Exited(_), Ok((Err::<(), Error>(error), _))) = (&end, status.receive(Wait::No)) {
        end = End::NotExecuted(error.to_string());
    }
    // On a busy machine the kernel can act between two samples.
    if matches!(end, End::Signalled(_)) && kills() > kills_before {
        end = End::MemoryLimit;
    }
    // If the caller is gone, the next read says so.
    let _ = wire.send(&Report::Ended(end), &[], Wait::Yes);
    Ok(())
}

struct Run<'a> {
    setting: &'a Setting,
    wire: &'a Wire,
    tracer: Tracer<'a>,
    broker: Broker<'a>,
    reporter: Reporter<'a>,
    /// Sampling begins when the command does.
    usage: Option<Usage>,
}

impl Run<'_> {
    fn serve(&mut self) -> nix::Result<End> {
        let mut statuses_left = false;
        loop {
            let [signalled, requested, called] = self.wait(statuses_left)?;
            if requested {
                // Stop is the only request that can come now, and end of file means the same.
                let _ = self.wire.receive::<Request>(Wait::No);
                self.tracer.tree.kill(End::Stopped);
            } else if called {
                self.broker.serve_one(&mut self.reporter);
            }
            if signalled || statuses_left {
                statuses_left = match self.take_statuses() {
                    Err(Errno::ECHILD) => {
                        return Ok(self.tracer.tree.end.take().unwrap_or(End::Stopped));
                    }
                    more => more?,
                };
            }
            self.do_what_is_due();
        }
    }

    /// Which of SIGCHLD, the caller's socket and the seccomp listener are readable.
    fn wait(&self, busy: bool) -> nix::Result<[bool; 3]> {
        let sources = [
            self.setting.child_signals.as_fd(),
            self.wire.as_fd(),
            self.broker.as_fd(),
        ];
        let mut polled = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
        let dying = self.tracer.tree.end.is_some();
        let due = [
            self.usage.as_ref().map(Usage::next_sample),
            self.tracer.locks.next_retry,
        ];
        let timeout = match due.into_iter().flatten().min() {
            _ if busy => PollTimeout::ZERO,
            Some(due) if !dying => {
                let wait = due.saturating_duration_since(Instant::now());
                PollTimeout::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
            }
            _ => PollTimeout::NONE,
        };
        // A dying tree gets no more answers, and the caller's next request must wait its turn.
        let watched = if dying { &mut polled[..1] } else { &mut polled };
        sys::retry(|| poll(watched, timeout))?;
        let [signals, requests, calls] = polled.map(|source| source.revents());
        let has = |events: Option<PollFlags>, any| events.is_some_and(|got| got.intersects(any));
        Ok([
            has(signals, PollFlags::POLLIN),
            has(requests, PollFlags::POLLIN | PollFlags::POLLHUP),
            has(calls, PollFlags::POLLIN),
        ])
    }

    /// Whether more may be waiting. Fails with `ECHILD` once the tree is gone.
    fn take_statuses(&mut self) -> nix::Result<bool> {
        self.setting.child_signals.read_signal()?;
        for _ in 0..STATUSES_PER_TURN {
            let Some((tid, status)) = sys::take_status(-1)? else {
                return Ok(false);
            };
            self.tracer.on_status(tid, status, &mut self.reporter);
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
