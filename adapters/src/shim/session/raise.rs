//! Raises an activation's label. The first raise fixes its caller's answer (G10).

use std::sync::Arc;

use tokio::time::Instant;
use trapeze_policy::{Label, RaisePermit};

use super::{Fault, Raised, Session};
use crate::invoke::raises;

/// Why a raise was not made.
pub(in crate::shim) enum Stop {
    Fault(Fault),
    /// With the reason why this container could not keep the answer fixed.
    Unguarded(String),
}

/// The same, for a raise that the policy makes.
#[derive(Debug, thiserror::Error)]
pub enum NotRaised {
    #[error("{}", Fault::Unavailable)]
    Unavailable,
    #[error("{0}")]
    Refused(String),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl Session {
    /// For a raise that the policy makes before the code has its request.
    pub async fn raise_at_entry(self: &Arc<Self>, permit: RaisePermit) -> Result<(), NotRaised> {
        let raised = self.raise(permit.into_label(), Raised::DEFAULT_ANSWER);
        raised.await.map_err(|stop| match stop {
            Stop::Fault(Fault::Unavailable) => NotRaised::Unavailable,
            Stop::Fault(other) => NotRaised::Refused(other.to_string()),
            Stop::Unguarded(why) => NotRaised::Refused(why),
        })
    }

    pub(in crate::shim) async fn raise(
        self: &Arc<Self>,
        to: Label,
        answer: &str,
    ) -> Result<(), Stop> {
        let (session, answer) = (self.clone(), answer.into());
        self.see_through(async move { session.rise(to, answer).await })
            .await
    }

    async fn rise(&self, to: Label, answer: Arc<str>) -> Result<(), Stop> {
        // Lower writes finish first, so that the raised code cannot get in their way.
        let _no_writes = self.writes.write().await;
        let (from, origin) = (self.own_label()?, self.origin());
        let permit = self.policy().raise(&from, to);
        let to = permit.map_err(Fault::from)?.into_label();
        if to == from {
            return Ok(());
        }
        if let Some(why) = origin.unguarded.clone().filter(|_| origin.is_watched) {
            self.note(&why);
            return Err(Stop::Unguarded(why));
        }
        // What is owed is stored first, as nothing can be waited for once the answer's time is fixed.
        self.trail().raised(&from, &to);
        self.attempt(self.write_trail()).await?;
        if origin.is_watched {
            self.keep_sends().await;
        }
        if let Some(task) = &origin.task {
            self.attempt(raises::record(&self.store().0, task, &to))
                .await?;
        }
        let mut state = self.state();
        state.running_label()?;
        state.label = Some(to);
        let at = Instant::now();
        state.raised.get_or_insert(Raised { at, answer, from });
        self.raise_signal.notify_waiters();
        Ok(())
    }
}
