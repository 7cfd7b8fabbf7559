//! The basic flow decisions: reading and writing the store, raising, and logging.

use crate::order::Direction;
use crate::{Ceiling, Denied, Label, LabelRefusal, Policy, Quota, Scope, StoredLabel};

/// A `ReadPermit` lets a reader see the facets at or below its label.
#[derive(Debug)]
pub struct ReadPermit {
    visible: Vec<Scope>,
}

/// A `WritePermit` lets a writer add a facet at its own label.
#[derive(Debug)]
pub struct WritePermit {
    label: Label,
    superseded: Vec<Scope>,
    visible: ReadPermit,
    quota: Quota,
}

/// A `RaisePermit` lets an activation continue at a higher label.
#[derive(Debug)]
pub struct RaisePermit {
    pub(crate) label: Label,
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

    /// Returns the labels whose older facets nobody can read after this write.
    pub fn superseded(&self) -> &[Scope] {
        &self.superseded
    }

    /// Returns what the writer may read.
    pub fn reader(&self) -> &ReadPermit {
        &self.visible
    }

    pub fn quota(&self) -> Quota {
        self.quota
    }
}

impl RaisePermit {
    pub fn label(&self) -> &Label {
        &self.label
    }

    pub fn into_label(self) -> Label {
        self.label
    }
}

impl Policy {
    pub fn read_store(&self, reader: &Label) -> ReadPermit {
        ReadPermit {
            visible: self.below(reader),
        }
    }

    pub fn write_store(&self, writer: &Label) -> WritePermit {
        WritePermit {
            label: writer.clone(),
            superseded: self.above(writer),
            visible: self.read_store(writer),
            quota: self.quota(writer),
        }
    }

    /// Says whether data at `from` may reach `to`. Every other decision is made of this one.
    pub fn flows_to(&self, from: &Label, to: &Label) -> bool {
        self.chain(from, to).is_some()
    }

    pub(crate) fn check_flow(&self, from: &Label, to: &Label) -> Result<(), Denied> {
        match self.flows_to(from, to) {
            true => Ok(()),
            false => Err(Denied {
                from: from.clone(),
                to: to.clone(),
            }),
        }
    }

    /// Says whether data at `from` may go to the operator's log.
    pub fn may_log(&self, from: &Label) -> bool {
        self.flows_to(from, &self.logs)
    }

    /// Says whether an activation's output may be logged. A declassifier's may quote its parameters by
    /// accident, so it has their label too.
    pub fn may_log_output(&self, label: &Label, declassified_from: Option<&Label>) -> bool {
        self.may_log(label) && declassified_from.is_none_or(|from| self.may_log(from))
    }

    /// Says whether the log may have a line that could depend on any label's data.
    pub fn may_log_anything(&self) -> bool {
        self.may_log(&self.top())
    }

    /// Decides on a raise: a label can only rise, and only as far as the ceiling. Returns `None` if the
    /// activation is at `to` already.
    pub fn raise(
        &self,
        ceiling: Ceiling<'_>,
        from: &Label,
        to: Label,
    ) -> Result<Option<RaisePermit>, LabelRefusal> {
        self.check_flow(from, &to)?;
        if *from == to {
            return Ok(None);
        }
        self.check_ceiling(ceiling, &to)?;
        Ok(Some(RaisePermit { label: to }))
    }

    /// Says whether an activation at `label` may use a multipart upload. An upload exists only at the label
    /// that began it. If a higher label could add a part or end it, the lower one would see that.
    pub fn owns_upload(&self, label: &Label, owner: &StoredLabel) -> bool {
        self.resolve(owner).is_ok_and(|owner| owner == *label)
    }

    /// Explains why `from` flows to `to`, with a shortest chain in which each step is directly below the
    /// next.
    pub fn chain(&self, from: &Label, to: &Label) -> Option<Vec<Scope>> {
        self.order.chain(from, to)
    }

    /// Returns everything that `label` flows to, nearest first, itself included.
    pub fn above(&self, label: &Label) -> Vec<Scope> {
        self.order.closure(label, Direction::Up)
    }

    pub(crate) fn below(&self, label: &Label) -> Vec<Scope> {
        self.order.closure(label, Direction::Down)
    }
}
