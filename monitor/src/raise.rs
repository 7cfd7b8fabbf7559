//! Raises an activation's label. The first raise fixes its caller's answer (G10), unless it is free: a user
//! who may read the new label gets the real result.

use std::sync::Arc;

use trapeze_policy::{Ceiling, RaisePermit};

use crate::calls::raises;
use crate::context::{Context, Fault, Raised};
use crate::egress::one_way;

/// A `RaiseError` says why a raise was not made.
#[derive(Debug, thiserror::Error)]
pub enum RaiseError {
    #[error(transparent)]
    Fault(#[from] Fault),
    /// This container could not keep the answer fixed. The text says why.
    #[error("{0}")]
    Unguarded(String),
}

impl Context {
    /// Asks to continue at the label with this name, which must be above the present one. A caller that
    /// waits gets `answer`, which is JSON text, in place of the result.
    pub async fn raise(self: &Arc<Self>, to: &str, answer: Option<&str>) -> Result<(), RaiseError> {
        let (cx, to) = (self.clone(), self.label_named(to)?);
        let answer = answer.unwrap_or(Raised::DEFAULT_ANSWER).into();
        let raising = async move {
            // Lower writes finish first, so that the raised code cannot get in their way.
            let _no_work = cx.label_lock.write().await;
            let (action, grants) = (&*cx.provenance().action, &*cx.grants());
            let permit = cx
                .policy()
                .raise(Ceiling { action, grants }, &cx.own_label()?, to);
            match permit.map_err(|refusal| cx.refuse_label(refusal))? {
                Some(permit) => cx.raise_with(permit, answer).await,
                None => Ok(()),
            }
        };
        self.run_to_completion(raising).await
    }

    /// Carries a raise out. The caller must have held `label_lock` alone since the permit was made.
    pub(crate) async fn raise_with(
        &self,
        permit: RaisePermit,
        answer: Arc<str>,
    ) -> Result<(), RaiseError> {
        let (from, provenance) = (self.own_label()?, self.provenance());
        let is_free = self.is_free(permit.label());
        // Code that could end the container could withhold a fixed answer, or a request of its lower label.
        let is_owing = provenance.is_observed && (!is_free || self.one_way.has_any());
        if let Some(why) = provenance.unguarded.clone().filter(|_| is_owing) {
            self.note(&why);
            return Err(RaiseError::Unguarded(why));
        }
        // What is owed is stored first, as nothing can be waited for once the answer's time is fixed.
        self.trail().raised(&from, permit.label());
        self.attempt(self.write_trail()).await?;
        if provenance.is_observed {
            one_way::store_unsent(self).await;
        }
        if let Some(task) = &provenance.task {
            self.attempt(raises::record(self.database(), task, permit.label()))
                .await?;
        }
        Ok(self.rise(permit, (!is_free).then_some(answer))?)
    }
}
