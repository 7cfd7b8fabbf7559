//! What every process is launched with.

use std::sync::Arc;

use anyhow::Result;
use trapeze_adapters::invoke::Deployment;
use trapeze_adapters::shim::{Services, Surroundings};
use trapeze_policy::Logins;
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
    /// The shim serves each process's connections with these.
    pub services: Arc<Services>,
    environment: Variables,
}

impl Config {
    /// Lays out the sandbox, and gives the one that was started to show that the layout works.
    pub fn new(settings: Settings) -> Result<(Self, Sandbox)> {
        let services = Services::new(surroundings(&settings, None)?).map_err(anyhow::Error::msg)?;
        let (layout, sandbox) = SandboxLayout::prepare(&settings, &services)?;
        let config = Self {
            environment: environment::base(&settings, &layout, &services),
            layout,
            settings,
            services,
        };
        Ok((config, sandbox))
    }

    /// Changes to the application's policy, with the same folders. Says whether the sandbox's rules
    /// have changed, in which case the supervisor must be replaced.
    pub fn join(&mut self, deployment: Arc<Deployment>) -> Result<bool> {
        self.settings.policy = deployment.policy.clone();
        let surroundings = surroundings(&self.settings, Some(deployment))?;
        self.services = self
            .services
            .moved_to(surroundings)
            .map_err(anyhow::Error::msg)?;
        self.environment = environment::base(&self.settings, &self.layout, &self.services);
        self.layout.update_rules(&self.services)
    }

    /// Keeps those of the variables that came with an action which its code may see.
    pub fn action_variables(&self, variables: Variables) -> Variables {
        environment::of_action(variables, &self.services)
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

fn surroundings(settings: &Settings, deployment: Option<Arc<Deployment>>) -> Result<Surroundings> {
    let has_users = settings.policy.logins() != Logins::None;
    let key = has_users
        .then(|| settings.state.sealing_key())
        .transpose()?;
    Ok(Surroundings {
        policy: settings.policy.clone(),
        database: settings.state.database.clone(),
        state_directory: settings.state.directory.clone(),
        sealing_key: key,
        deployment,
    })
}
