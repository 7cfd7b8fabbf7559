//! How far code may rise (G13), and which raises its user need not wait for.

use crate::{Edition, Forbidden, Grants, Label, LabelRefusal, Policy, Scope, SecurityContext};

/// A `Ceiling` bounds one activation's labels: by its user's grants, and by its own action's `up_to`.
#[derive(Debug, Clone, Copy)]
pub struct Ceiling<'a> {
    pub action: &'a str,
    pub grants: &'a Grants,
}

impl Policy {
    pub(crate) fn check_ceiling(
        &self,
        ceiling: Ceiling<'_>,
        to: &Label,
    ) -> Result<(), LabelRefusal> {
        let Ceiling { action, grants } = ceiling;
        let mut up_to = self.rules_of(action).up_to.iter();
        if self.edition() == Edition::First
            || self.may_read(grants, to)
            || up_to.any(|pattern| self.is_within(grants, pattern, to))
        {
            return Ok(());
        }
        let declared = self.order.declaration(to.stem());
        let line = match declared.filter(|it| self.is_within(grants, it, to)) {
            Some(family) => family.spelling(),
            None if to.id().is_empty() => to.to_string(),
            None => format!("{}*", to.stem()),
        };
        let refusal = Forbidden {
            rule: format!(
                "{to} is above the ceiling: the user may not read it, and the action's up_to does not reach it"
            ),
            fix: format!("to allow it, put {line:?} in up_to under [actions.{action}]"),
        };
        Err(LabelRefusal::Ceiling(to.clone(), refusal))
    }

    /// Says whether `label` flows to a member of `pattern`. The pattern's parameters take only the ids that
    /// one of the grants leads up to, so neither the request nor the code can choose them.
    fn is_within(&self, grants: &Grants, pattern: &Scope, label: &Label) -> bool {
        let mut limits = vec![pattern.clone()];
        if pattern.parameters().next().is_some() {
            let above = grants.0.iter().flat_map(|grant| self.above(grant));
            let own = above.filter_map(|scope| pattern.bindings_in(&scope));
            limits = own.map(|bindings| pattern.bind(&bindings)).collect();
        }
        !self.also_above(limits, label).is_empty()
    }

    /// Decides whether code may start in this context. Any label but a join has passed a ceiling already.
    pub fn enter(
        &self,
        ceiling: Ceiling<'_>,
        context: &SecurityContext,
    ) -> Result<(), LabelRefusal> {
        match context.is_joined {
            true => self.check_ceiling(ceiling, &context.label),
            false => Ok(()),
        }
    }

    /// Returns the context of work that goes on after it has been at all of `labels` too. Code has been
    /// allowed to rise to those that have `passed`.
    pub(crate) fn joined(
        &self,
        context: &SecurityContext,
        labels: &[Label],
        passed: &[Label],
    ) -> SecurityContext {
        let label = (labels.iter()).fold(context.label.clone(), |all, next| self.join(&all, next));
        let has_passed = passed.contains(&label) || label == context.label && !context.is_joined;
        SecurityContext {
            is_joined: !has_passed && self.edition() > Edition::First,
            ..context.at(label)
        }
    }

    /// Says whether a user who waits may have the real result of work at `label`, although the request began
    /// below it.
    pub fn is_free(&self, waiting_user: &Grants, label: &Label) -> bool {
        self.edition() > Edition::First && self.may_read(waiting_user, label)
    }
}
