//! Raises an activation's label. The first raise fixes its caller's answer (G10).

use std::sync::Arc;

use trapeze_policy::Label;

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
        let to = self.label_named(to)?;
        self.raise_to(to, answer.unwrap_or(Raised::DEFAULT_ANSWER))
            .await
    }

    pub(crate) async fn raise_to(
        self: &Arc<Self>,
        to: Label,
        answer: &str,
    ) -> Result<(), RaiseError> {
        let (cx, answer) = (self.clone(), answer.into());
        self.run_to_completion(async move { raise(&cx, to, answer).await })
            .await
    }
}

async fn raise(cx: &Context, to: Label, answer: Arc<str>) -> Result<(), RaiseError> {
    // Lower writes finish first, so that the raised code cannot get in their way.
    let _no_work = cx.label_lock.write().await;
    let (from, provenance) = (cx.own_label()?, cx.provenance());
    let permit = cx.policy().raise(&from, to);
    let Some(permit) = permit.map_err(|denied| cx.refuse_label(denied))? else {
        return Ok(());
    };
    if let Some(why) = provenance
        .unguarded
        .clone()
        .filter(|_| provenance.is_observed)
    {
        cx.note(&why);
        return Err(RaiseError::Unguarded(why));
    }
    // What is owed is stored first, as nothing can be waited for once the answer's time is fixed.
    cx.trail().raised(&from, permit.label());
    cx.attempt(cx.write_trail()).await?;
    if provenance.is_observed {
        one_way::store_unsent(cx).await;
    }
    if let Some(task) = &provenance.task {
        cx.attempt(raises::record(cx.database(), task, permit.label()))
            .await?;
    }
    Ok(cx.rise(permit, answer)?)
}
