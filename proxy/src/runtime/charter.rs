//! Joins the application that an `/init`'s sealed charter describes (G7).

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use trapeze_adapters::application::{CHARTER_PARAMETER, Terms};
use trapeze_adapters::invoke::Deployment;
use trapeze_policy::Policy;

use super::action::Place;
use super::{Runtime, authenticator};
use crate::Init;

impl Runtime {
    /// The charter's policy replaces the container's, and `init` gets the name that it has there.
    pub(super) fn join_application(&mut self, init: &mut Init) -> Result<Option<Arc<Place>>> {
        let of_version_1 = init.variables.remove(CHARTER_PARAMETER);
        let pinned = Terms::split(&init.main).map(|(main, it)| (main.to_owned(), it.to_owned()));
        let Some((main, sealed)) = pinned.or(of_version_1.map(|it| (init.main.clone(), it))) else {
            let has_joined = self.launcher.is_in_application();
            ensure!(
                !has_joined,
                "an earlier /init had a charter, and this has none"
            );
            return Ok(None);
        };
        let state = &self.launcher.settings().state;
        let keys = state.envelope_keys()?;
        let Terms {
            charter,
            parameters,
        } = Terms::open(&keys, &init.name, &sealed).context("the action's charter is refused (the container needs the key that it was deployed with)")?;
        if parameters.is_none() {
            self.launcher.settings().log.note(
                "a caller can change this action's bound parameters and its charter; deploy it again",
            );
        }
        let policy = match &charter.policy {
            Some(text) => Policy::parse("the charter's policy", text)?,
            None => Policy::single_label(),
        };
        let deployment = Arc::new(Deployment {
            application: charter.application,
            policy: Arc::new(policy),
            database: state.database.clone(),
            keys,
        });
        let authenticator = authenticator(&deployment.policy, state)?;
        self.launcher.join(deployment.clone())?;
        self.authenticator = authenticator;
        // The charter's policy was checked when it was deployed.
        self.oversight.policy_owner = None;

        let (called_as, later_steps) = match charter.sequence {
            Some(sequence) => (sequence.name, sequence.later_steps),
            None => (charter.action.clone(), Vec::new()),
        };
        (init.name, init.main) = (charter.action, main);
        Ok(Some(Arc::new(Place {
            deployment,
            called_as,
            later_steps,
            parameters,
        })))
    }
}
