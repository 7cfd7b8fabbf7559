//! `/init`: installs the code, and checks that it loads.

use std::path::Path;

use anyhow::{Context, Result};
use trapeze_adapters::invoke::letter::{NOT_LOADED, NOT_PREPARED};

use super::Runtime;
use super::action::Action;
use super::failure::Failure;
use super::launcher::Launcher;
use crate::code::{self, Installed, Kind};
use crate::contract::{Deadline, Variables};
use crate::site::ensure_holds_no_secret;
use crate::{Answer, Code, Init};

const NO_CODE: &str = "Missing main/no code to execute.";
const REPEATED: &str = "Cannot initialize the action more than once.";

/// Puts `--action` in place, or finds what a derived image has left in the code folder.
pub(super) fn find_built_in(launcher: &Launcher) -> Result<Option<Kind>> {
    let folder = &launcher.site().outside.code;
    let Some(path) = &launcher.settings().built_in_action else {
        return Ok(code::built_in_kind(folder));
    };
    ensure_holds_no_secret(path, launcher.settings())?;
    let installed = code::install(&Code::Path(path.clone()), folder).context("--action")?;
    Ok(Some(installed.kind))
}

impl Runtime {
    pub(super) async fn init(&mut self, init: Init) -> Answer {
        if self.initialized {
            self.launcher.settings().log.note(REPEATED);
            return Answer::error(403, REPEATED);
        }
        let loaded = self.load(init).await;
        self.initialized = loaded.is_ok();
        loaded.map_or_else(|refusal| refusal, |_| Answer::ok(r#"{"OK":true}"#))
    }

    pub(super) async fn action_to_run(&mut self) -> Result<Kind, Answer> {
        match (&self.action, self.built_in) {
            (Some(action), _) => Ok(action.kind),
            (None, Some(_)) => {
                // As with `trapeze run`, the policy knows it by its file's name.
                let path = self.launcher.settings().built_in_action.as_deref();
                let name = path.and_then(Path::file_prefix).unwrap_or_default();
                let init = Init::new(name.to_string_lossy().into(), None, Code::BuiltIn);
                self.load(init).await
            }
            (None, None) => Err(Answer::error(403, "System not initialized.")),
        }
    }

    async fn load(&mut self, mut init: Init) -> Result<Kind, Answer> {
        let place = self.join_application(&mut init);
        let place = place.map_err(|error| self.failed(&format!("{NOT_PREPARED}{error:#}")))?;
        let settings = self.launcher.settings();
        let deadline = Deadline::before(init.variables.get("__OW_DEADLINE"));
        let deadline = deadline.or_after(settings.limits.time);
        let raise_wait = settings.policy.raise_wait(&init.name);
        let mut variables = self.launcher.variables_from_init(init.variables);

        let (kind, installed) = match (init.code, self.built_in) {
            (Code::BuiltIn, Some(kind)) => (kind, None),
            (Code::BuiltIn, None) => return Err(Answer::error(403, NO_CODE)),
            // As on the docker skeleton, an empty script replaces the built-in one.
            (Code::Text(text), Some(Kind::Native)) if text.is_empty() => {
                let script = Code::Text("#!/bin/sh\n".into());
                (Kind::Native, Some(self.install(script).await?))
            }
            (Code::Text(text), _) if text.is_empty() => return Err(Answer::error(403, NO_CODE)),
            (code, _) => {
                let installed = self.install(code).await?;
                (installed.kind, Some(installed))
            }
        };
        let trusted_digest = self.trusted_digest(&init.name, &init.main)?;
        if trusted_digest.is_some() {
            self.drop_unpinned(&mut variables);
        }
        let action = Action {
            name: init.name,
            trusted_digest,
            place,
            kind,
            main: init.main,
            variables,
            raise_wait,
        };
        self.action = None;
        if let Err(failure) = self.launcher.load_first(&action, deadline).await {
            if let Some(Err(error)) = installed.map(Installed::remove) {
                self.launcher.settings().log.note(format_args!("{error:#}"));
            }
            let whose = match failure {
                Failure::Sandbox(_) => NOT_PREPARED,
                _ => "",
            };
            return Err(self.failed(&format!("{whose}{}{}", failure.cause(), failure.advice())));
        }
        self.action = Some(action);
        Ok(kind)
    }

    /// Of the code that is in place, if that is what the policy pins under this name (G11).
    fn trusted_digest(&self, name: &str, main: &str) -> Result<Option<String>, Answer> {
        let settings = self.launcher.settings();
        let Some(pinned) = settings.policy.declassifiers().get(name) else {
            return Ok(None);
        };
        let digest = code::digest_of_folder(&self.launcher.site().outside.code, main);
        let digest = digest.map_err(|error| self.failed(&format!("{error:#}")))?;
        if digest != pinned.digest {
            settings.log.note(format_args!(
                "{name} is not the declassifier that the policy pins, so it runs at its caller's \
                 label; if its code is to be trusted, set digest = \"{digest}\""
            ));
        }
        Ok(Some(digest).filter(|digest| *digest == pinned.digest))
    }

    /// A variable such as `LD_PRELOAD` can change what code does, and a caller may have chosen it (G7).
    fn drop_unpinned(&self, variables: &mut Variables) {
        let log = self.launcher.settings().log;
        for (name, _) in variables.extract_if(.., |name, _| !name.starts_with("__OW_")) {
            log.note(format_args!(
                "a declassifier gets no variable from /init, so {name:?} is not set; bind it as a parameter"
            ));
        }
    }

    async fn install(&self, code: Code) -> Result<Installed, Answer> {
        let folder = self.launcher.site().outside.code.clone();
        let installing = async {
            if let Code::Path(path) = &code {
                ensure_holds_no_secret(path, self.launcher.settings())?;
            }
            tokio::task::spawn_blocking(move || code::install(&code, &folder)).await?
        };
        let installed: Result<Installed> = installing.await;
        installed.map_err(|error| self.failed(&format!("{error:#}")))
    }

    fn failed(&self, cause: &str) -> Answer {
        let message = format!("{NOT_LOADED}{cause}");
        let log = self.launcher.settings().log;
        log.note(&message);
        log.end_activation();
        Answer::error(502, message)
    }
}
