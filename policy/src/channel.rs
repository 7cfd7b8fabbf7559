//! The one decision about everything outside Trapeze: an HTTP origin, an external bucket, an AWS service
//! or a task's token (G9).

use crate::{Denied, Label, Policy, Scope};

/// A `Channel` holds the two labels of a place that data can be sent to.
#[derive(Debug, Clone, Copy)]
pub struct Channel<'a> {
    /// Data at or below this label may be sent there.
    pub accepts: &'a Label,
    /// All that comes back has this label, whether it is a reply, an error, or silence.
    pub replies: &'a Label,
}

/// A `Destination` is a place that data can be sent to, with all that a client needs to reach it.
pub trait Destination {
    fn channel(&self) -> Channel<'_>;

    /// Returns the labels of which a sender must flow to one. The channel's `accepts` is among them.
    fn accepts_any_of(&self) -> Scope {
        self.channel().accepts.into()
    }
}

/// A `SendPermit` lets one sender's data out to one destination. A client finds its address in the permit, so
/// what was checked and where the data goes cannot differ.
#[derive(Debug, Clone)]
pub struct SendPermit<To> {
    to: To,
    sender: Label,
    reply: Result<(), Denied>,
}

/// An `ExchangePermit` is a [`SendPermit`] whose sender may also read the reply.
#[derive(Debug, Clone)]
pub struct ExchangePermit<To>(SendPermit<To>);

/// An `Access` says what a sender may do with a destination: send and read the reply, or only send.
#[derive(Debug)]
pub enum Access<To> {
    Exchange(ExchangePermit<To>),
    /// The sender may send its request, but may not learn what becomes of it. The second field says why.
    OneWay(SendPermit<To>, Denied),
}

impl<'a> Channel<'a> {
    /// Makes a channel that has one label in both directions.
    pub fn at(label: &'a Label) -> Self {
        Self {
            accepts: label,
            replies: label,
        }
    }
}

impl<To> SendPermit<To> {
    pub fn to(&self) -> &To {
        &self.to
    }

    pub fn sender(&self) -> &Label {
        &self.sender
    }

    pub fn access(self) -> Access<To> {
        match self.reply.clone() {
            Ok(()) => Access::Exchange(ExchangePermit(self)),
            Err(why) => Access::OneWay(self, why),
        }
    }
}

impl<To> std::ops::Deref for ExchangePermit<To> {
    type Target = SendPermit<To>;

    fn deref(&self) -> &SendPermit<To> {
        &self.0
    }
}

impl Policy {
    /// Decides whether data at `from` may be sent to a destination. Data may be sent only up the order, and a
    /// reply may come back only up the order too.
    pub fn send<To: Destination>(&self, from: &Label, to: To) -> Result<SendPermit<To>, Denied> {
        let Channel { accepts, replies } = to.channel();
        self.check_flow(from, accepts)?;
        Ok(SendPermit {
            reply: self.check_flow(replies, from),
            sender: from.clone(),
            to,
        })
    }

    /// Decides on a request that is made only for its reply, so both flows must be allowed.
    pub fn exchange<To: Destination>(
        &self,
        from: &Label,
        to: To,
    ) -> Result<ExchangePermit<To>, Denied> {
        match self.send(from, to)?.access() {
            Access::Exchange(permit) => Ok(permit),
            Access::OneWay(_, why) => Err(why),
        }
    }

    /// Decides whether a connection may stay open for a sender that has since risen to `now`.
    pub fn renew<To: Destination>(
        &self,
        permit: &SendPermit<To>,
        now: &Label,
    ) -> Result<(), Denied> {
        // The sender has only risen, so it can still read whatever reply it could read before.
        let members = permit.to.accepts_any_of();
        match self.reached_in(now, &members).is_empty() {
            true => self.check_flow(now, &members.example()),
            false => Ok(()),
        }
    }

    /// Returns those labels of `scope` that `from` flows to.
    pub(crate) fn reached_in(&self, from: &Label, scope: &Scope) -> Vec<Scope> {
        let above = self.above(from);
        above.iter().filter_map(|it| scope.meet(it)).collect()
    }

    /// Says whether the log may tell what became of a request, which is part of its reply.
    pub fn may_log_reply<To: Destination>(&self, permit: &SendPermit<To>) -> bool {
        self.may_log(permit.to.channel().replies)
    }
}
