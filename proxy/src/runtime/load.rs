//! Installs an action's code, and checks that it loads.

use std::path::Path;

use anyhow::Context;
use trapeze_monitor::activation as monitor;

use super::{LoadRequest, Runtime, charter};
use crate::activation::{Action, Pipeline};
use crate::code::{self, Code, Installed};
use crate::error::LoadError;
use crate::language::{CodeKind, Program, Variables};
use crate::process::Config;

/// Puts `--action` in place, or finds what a derived image has left in the code folder.
pub(super) fn find_built_in(config: &Config) -> anyhow::Result<Option<CodeKind>> {
    let folder = &config.layout.outside.code;
    let Some(path) = &config.settings.built_in_action else {
        return Ok(code::built_in_kind(folder));
    };
    config.settings.state.ensure_out_of_reach(&[path])?;
    let installed = code::install(&Code::Path(path.clone()), folder).context("--action")?;
    Ok(Some(installed.kind))
}

impl Runtime {
    /// Loads the action that the host gives. Once that has succeeded, no other is accepted.
    pub(crate) async fn load(&mut self, request: LoadRequest) -> Result<(), LoadError> {
        if self.initialized {
            return Err(self.logged(LoadError::Repeated));
        }
        let loaded = self.replace_action(request).await;
        self.initialized = loaded.is_ok();
        loaded.map_err(|error| self.logged(error))
    }

    /// Loads the built-in action, if the host has given no other.
    pub(super) async fn ensure_loaded(&mut self) -> Result<(), LoadError> {
        match (&self.action, self.built_in) {
            (Some(_), _) => return Ok(()),
            (None, None) => return Err(LoadError::NoAction),
            (None, Some(_)) => {}
        }
        // As with `trapeze run`, the policy knows it by its file's name.
        let path = self.pipeline.config.settings.built_in_action.as_deref();
        let name = path.and_then(Path::file_prefix).unwrap_or_default();
        let request = LoadRequest {
            name: name.to_string_lossy().into(),
            main: LoadRequest::DEFAULT_MAIN.into(),
            code: Code::BuiltIn,
            variables: Variables::new(),
            deadline: None,
        };
        let loaded = self.replace_action(request).await;
        loaded.map_err(|error| self.logged(error))
    }

    async fn replace_action(&mut self, mut request: LoadRequest) -> Result<(), LoadError> {
        let membership = charter::join_application(&mut self.pipeline, &mut request);
        let membership = membership.map_err(LoadError::Charter)?;
        let Pipeline {
            launcher, config, ..
        } = &mut self.pipeline;
        let (name, main, settings) = (request.name, request.main, &config.settings);
        let deadline = settings.limits.deadline(request.deadline);
        let mut variables = config.action_variables(request.variables);

        let (kind, installed) = match (request.code, self.built_in) {
            (Code::BuiltIn, built_in) => (built_in.ok_or(LoadError::NoCode)?, None),
            (code, built_in) => {
                let code = or_empty_code(code, built_in).ok_or(LoadError::NoCode)?;
                let installed = install(config, code).await.map_err(LoadError::Install)?;
                (installed.kind, Some(installed))
            }
        };
        let trusted_digest = charter::trusted_digest(config, &name, &main);
        let trusted_digest = trusted_digest.map_err(LoadError::Install)?;
        if trusted_digest.is_some() {
            charter::drop_unpinned(&mut variables, settings.log);
        }
        // These are sealed, so they overrule what a caller may have put in `/init`.
        if let Some(membership) = &membership {
            variables.extend(config.action_variables(membership.env.clone()));
        }
        let samples = code::read_samples(&config.layout.outside.code).unwrap_or_else(|error| {
            settings
                .log
                .note(format_args!("the action is not warmed up: {error:#}"));
            Vec::new()
        });
        let bind = |sample: String| match &membership {
            Some(membership) => membership.with_bound_parameters(sample),
            None => sample,
        };
        let samples = samples.into_iter().map(bind).collect();
        let action = Action {
            profile: monitor::Action {
                raise_wait: settings.policy.raise_wait(&name),
                name,
                trusted_digest,
                membership,
            },
            program: Program {
                kind,
                main,
                variables,
                samples,
            },
        };
        self.action = None;
        if let Err(error) = launcher.load_first(config, &action.program, deadline).await {
            if let Some(Err(error)) = installed.map(Installed::remove) {
                settings.log.note(format_args!("{error:#}"));
            }
            return Err(LoadError::Start(error));
        }
        self.action = Some(action);
        Ok(())
    }

    /// Tells the operator of `error`, and gives it back.
    fn logged(&self, error: LoadError) -> LoadError {
        let log = self.pipeline.config.settings.log;
        match error {
            LoadError::NoAction | LoadError::NoCode => {}
            LoadError::Repeated => log.note(&error),
            LoadError::Charter(_) | LoadError::Install(_) | LoadError::Start(_) => {
                log.note(&error);
                log.end_activation();
            }
        }
        error
    }
}

/// Gives `code` back unless it is empty. Empty code counts only if the built-in action's language lets
/// it replace that action.
fn or_empty_code(code: Code, built_in: Option<CodeKind>) -> Option<Code> {
    match code {
        Code::Text(text) if text.is_empty() => {
            let empty = built_in?.language.stock_runtime().empty_code?;
            Some(Code::Text(empty.into()))
        }
        code => Some(code),
    }
}

async fn install(config: &Config, code: Code) -> anyhow::Result<Installed> {
    if let Code::Path(path) = &code {
        config.settings.state.ensure_out_of_reach(&[path])?;
    }
    let folder = config.layout.outside.code.clone();
    tokio::task::spawn_blocking(move || code::install(&code, &folder)).await?
}
