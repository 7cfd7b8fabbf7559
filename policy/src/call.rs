//! The decisions about calls: the label that a callee starts at, and who may have its result.

use crate::{Ceiling, Label, LabelRefusal, Policy, SecurityContext, StoredLabel};

impl Policy {
    /// Decides the label of a call. A caller may choose a higher one than its own, up to its ceiling,
    /// unless it waits for the result, which would have to come back down.
    pub fn call(
        &self,
        ceiling: Ceiling<'_>,
        caller: &SecurityContext,
        chosen: Option<Label>,
        is_blocking: bool,
    ) -> Result<SecurityContext, LabelRefusal> {
        let Some(chosen) = chosen else {
            return Ok(caller.clone());
        };
        self.check_flow(&caller.label, &chosen)?;
        if is_blocking {
            self.check_flow(&chosen, &caller.label)?;
        }
        if chosen != caller.label {
            self.check_ceiling(ceiling, &chosen)?;
        }
        Ok(caller.at(chosen))
    }

    /// Says whether `reader` may have a result, or learn when it came. If not, a reader that waits gets
    /// the answer that was fixed at the raise (G10).
    pub fn may_release(&self, result: &Label, reader: &Label) -> bool {
        self.flows_to(result, reader)
    }

    /// Says whether a call's failure may lead to another attempt. That must not depend on what code did at
    /// another label (G10).
    pub fn may_retry(&self, caller: &Label, ended_at: &Label) -> bool {
        caller == ended_at
    }

    /// Returns the context of a call that gave no answer, from the raises that it had recorded. Nothing
    /// can run at an unknown label, so a raise to one leads to `top`.
    pub fn after_raises(&self, start: &SecurityContext, raises: &[StoredLabel]) -> SecurityContext {
        let known = Vec::from_iter(raises.iter().flat_map(|stored| self.resolve(stored)));
        match known.len() == raises.len() {
            true => self.joined(start, &known, &known),
            false => self.joined(start, &[self.top()], &[]),
        }
    }
}
