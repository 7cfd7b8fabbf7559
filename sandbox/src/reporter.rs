//! Sends a running tree's refusals and connections to the supervisor's caller.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;

use crate::Refusal;
use crate::protocol::Report;
use crate::wire::{Wait, Wire};

/// At most this many distinct refusals are reported for one tree.
const MAX_REFUSALS: usize = 64;

/// A `Reporter` tells the caller what a running tree does. It never waits, or a slow caller would suspend the
/// limits.
pub(crate) struct Reporter<'a> {
    wire: &'a Wire,
    reported: HashSet<Refusal>,
}

impl<'a> Reporter<'a> {
    pub fn new(wire: &'a Wire) -> Self {
        Self {
            wire,
            reported: HashSet::new(),
        }
    }

    pub fn refusal(&mut self, refusal: Refusal) {
        if self.reported.len() < MAX_REFUSALS && self.reported.insert(refusal.clone()) {
            // The refusal stands whether or not its explanation gets through.
            let _ = self.wire.send(&Report::Refused(refusal), &[], Wait::No);
        }
    }

    /// Says that the tree has bound a port to which a connection was refused.
    pub fn bound(&self, port: u16) {
        // If this is lost, the log only keeps that refusal.
        let _ = self.wire.send(&Report::Bound(port), &[], Wait::No);
    }

    pub fn connection(&self, peer: SocketAddr, stream: BorrowedFd<'_>) -> nix::Result<()> {
        self.wire
            .send(&Report::Connection { peer }, &[stream], Wait::No)
    }
}
