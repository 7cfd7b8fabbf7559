//! The flow decisions, and the permits that they hand out.

use crate::order::Direction;
use crate::{Label, Policy, Quota, Scope};

/// Data at `from` may not reach `to`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{from} may not flow to {to}")]
pub struct Denied {
    pub from: Label,
    pub to: Label,
}

/// Lets a reader see the facets at or below its label.
#[derive(Debug)]
pub struct ReadPermit {
    visible: Vec<Scope>,
}

/// Lets a writer add a facet at its own label.
#[derive(Debug)]
pub struct WritePermit {
    label: Label,
    superseded: Vec<Scope>,
    visible: ReadPermit,
    quota: Quota,
}

/// Lets data out to one channel.
#[derive(Debug)]
pub struct SendPermit(());

/// Lets an activation continue at another label.
#[derive(Debug)]
pub struct RaisePermit {
    label: Label,
}

impl ReadPermit {
    pub fn visible(&self) -> &[Scope] {
        &self.visible
    }
}

impl WritePermit {
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// The labels whose older facets nobody can read after this write.
    pub fn superseded(&self) -> &[Scope] {
        &self.superseded
    }

    /// What the writer may read.
    pub fn reader(&self) -> &ReadPermit {
        &self.visible
    }

    pub fn quota(&self) -> Quota {
        self.quota
    }
}

impl RaisePermit {
    pub fn into_label(self) -> Label {
        self.label
    }
}

impl Policy {
    pub fn read_store(&self, reader: &Label) -> ReadPermit {
        ReadPermit {
            visible: self.order.closure(reader, Direction::Down),
        }
    }

    pub fn write_store(&self, writer: &Label) -> WritePermit {
        WritePermit {
            label: writer.clone(),
            superseded: self.order.closure(writer, Direction::Up),
            visible: self.read_store(writer),
            quota: self.quota(writer),
        }
    }

    /// For a line that may depend on any label's data.
    pub fn log_anything(&self) -> Result<SendPermit, Denied> {
        match self.label(crate::label::TOP) {
            Ok(top) => self.log(&top),
            Err(_) => self.log(&Label::public()),
        }
    }

    /// A send is allowed only up the order.
    pub fn send(&self, from: &Label, channel: &Label) -> Result<SendPermit, Denied> {
        match self.chain(from, channel) {
            Some(_) => Ok(SendPermit(())),
            None => Err(Denied {
                from: from.clone(),
                to: channel.clone(),
            }),
        }
    }

    /// The operator's log is a channel like any other.
    pub fn log(&self, from: &Label) -> Result<SendPermit, Denied> {
        self.send(from, &self.logs)
    }

    pub fn raise(&self, from: &Label, to: Label) -> Result<RaisePermit, Denied> {
        self.send(from, &to).map(|_| RaisePermit { label: to })
    }

    /// Why `from` flows to `to`: a shortest chain in which each step is directly below the next.
    pub fn chain(&self, from: &Label, to: &Label) -> Option<Vec<Scope>> {
        self.order.chain(from, to)
    }

    /// Everything that `label` flows to, nearest first, itself included.
    pub fn above(&self, label: &Label) -> Vec<Scope> {
        self.order.closure(label, Direction::Up)
    }
}
