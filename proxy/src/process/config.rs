//! What every process is launched with.

use std::sync::Arc;

use anyhow::Result;
use trapeze_monitor::{Deployment, Monitor};
use trapeze_policy::Policy;
use trapeze_sandbox::Sandbox;

use super::environment;
use super::layout::SandboxLayout;
use crate::language::{Language, Launch, Variables};
use crate::settings::Settings;

/// A `Config` holds the operator's settings and all that follows from them. It changes only when
/// the container joins an application.
pub(crate) struct Config {
    pub layout: SandboxLayout,
    pub settings: Settings,
    /// All that a process does outside its sandbox goes through this.
    pub monitor: Arc<Monitor>,
    environment: Variables,
}

impl Config {
    /// Lays out the sandbox, and gives the one that was started to show that the layout works.
    pub fn new(settings: Settings) -> Result<(Self, Sandbox)> {
        let monitor = Monitor::new(settings.state.resources(settings.policy.clone(), None)?)?;
        monitor.give_hints(matches!(
            settings.log,
            crate::log::LogDestination::Developer
        ));
        let (layout, sandbox) = SandboxLayout::prepare(&settings, &monitor)?;
        let config = Self {
            environment: environment::base(&settings, &layout, &monitor),
            layout,
            settings,
            monitor,
        };
        Ok((config, sandbox))
    }

    /// Changes to the application's policy, with the same folders. Says whether the sandbox's rules
    /// have changed, in which case the supervisor must be replaced.
    pub fn join(&mut self, deployment: Arc<Deployment>) -> Result<bool> {
        let Settings { openings, log, .. } = &self.settings;
        let policy = match openings.check_beside(&deployment.policy) {
            Ok(()) if openings.is_empty() => deployment.policy.clone(),
            Ok(()) => openings.add_to(Policy::single_label())?.into(),
            // One image may serve applications with a policy and without.
            Err(refusal) => {
                log.note(format_args!(
                    "the application has a policy, so nothing more is opened: {refusal}"
                ));
                deployment.policy.clone()
            }
        };
        self.settings.policy = policy.clone();
        let resources = self.settings.state.resources(policy, Some(deployment))?;
        self.monitor = self.monitor.moved_to(resources)?;
        self.environment = environment::base(&self.settings, &self.layout, &self.monitor);
        self.layout.update_rules(&self.monitor)
    }

    /// Keeps those of the variables that came with an action which its code may see.
    pub fn action_variables(&self, variables: Variables) -> Variables {
        environment::of_action(variables, &self.monitor)
    }

    /// Describes the sandbox to `language`.
    pub(super) fn launch(&self, language: &dyn Language) -> Launch<'_> {
        Launch {
            code_folder: &self.layout.inside.code,
            runtime_folder: &self.layout.inside.runtime,
            interpreter: self.layout.interpreter(language.name()),
            environment: &self.environment,
            limits: &self.settings.limits,
        }
    }
}
