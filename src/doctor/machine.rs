//! Examines this machine's kernel and container.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use serde_json::value::to_raw_value;
use serde_json::{Value, json};
use trapeze_monitor::State;
use trapeze_monitor::secret;
use trapeze_policy::Policy;
use trapeze_proxy::host::openwhisk::{self, Init};
use trapeze_proxy::{Code, Isolation, LogDestination, Runtime, Settings, memory_guard};

use super::Report;
use crate::options::Options;

/// This trial action reports whether it could write its scratch directory, and whether it could read a file
/// outside that the doctor has opened to everybody.
const SHELL_TRIAL: &str = r#"#!/bin/sh
file=${1#*'":"'}; file=${file%'"}'}
can() { if ( eval "$1" ) >/dev/null 2>&1; then echo true; else echo false; fi; }
echo "{\"scratch\": $(can ': > "$TMPDIR/x"'), \"escaped\": $(can 'true < "$file"')}"
"#;
const NODE_TRIAL: &str = "function main() { return { version: process.version }; }";
const PYTHON_TRIAL: &str = "import sys\ndef main(args): return {'version': sys.version.split()[0]}";
const LANGUAGES: [(&str, &str); 2] = [("Node", NODE_TRIAL), ("Python", PYTHON_TRIAL)];

pub(super) async fn examine(report: &mut Report, options: &Options) -> Result<()> {
    for requirement in trapeze_sandbox::check_kernel() {
        report.finding(requirement.name, requirement.finding)?;
    }
    let Settings { limits, state, .. } = options.clone().into_settings(LogDestination::Nowhere)?;
    // With no policy or store, a fault in either is not laid at the sandbox's door.
    let settings = || -> Result<Settings> {
        let mut settings = options.clone().into_settings(LogDestination::Nowhere)?;
        settings.policy = Policy::single_label().into();
        settings.state.store_is_named = false;
        Ok(settings)
    };
    match Runtime::start(settings()?).await {
        Err(error) => report.finding("sandbox", Err::<&str, _>(error))?,
        Ok(runtime) => {
            surroundings(report, &runtime)?;
            let found =
                LANGUAGES.map(|(name, _)| runtime.interpreter(&name.to_lowercase()).is_some());
            drop(runtime);
            report.finding("sandbox", try_shell(settings()?).await)?;
            for ((name, code), is_found) in LANGUAGES.into_iter().zip(found) {
                if is_found {
                    report.finding(name, try_language(settings()?, code).await)?;
                } else {
                    let flag = name.to_lowercase();
                    report.note(
                        name,
                        format_args!("not found, so its actions do not run; see --{flag}"),
                    )?;
                }
            }
        }
    }
    let memory = limits.memory;
    report.ok("memory", format_args!("{memory} for each activation"))?;
    let guard = memory_guard().map_err(|why| format!("raises are refused here: {why}"));
    report.finding("raise", guard)?;
    let store = state.database.lease().await.map(drop);
    report.finding("store", store.map(|()| &state.database))?;
    state.database.close().await;
    key(report, &state)
}

fn key(report: &mut Report, state: &State) -> Result<()> {
    let (Ok(_), Some(file)) = (state.key(), state.key_file()) else {
        let source = format!("from {}", secret::source(secret::KEY));
        return report.finding("key", state.key().map(|_| source));
    };
    let advice = "for tokens that work on other machines, set TRAPEZE_KEY";
    report.note("key", format_args!("{file:?}; {advice}"))
}

fn surroundings(report: &Report, runtime: &Runtime) -> Result<()> {
    match runtime.isolation() {
        Isolation::Container => report.ok("namespaces", "the container's own")?,
        Isolation::Namespaces => report.ok("namespaces", "mount, process and network")?,
        Isolation::Plain(why) => {
            let advice =
                "allow user namespaces or use the image, or run only one proxy as this user";
            report.note("namespaces", format_args!("none ({why}); {advice}"))?;
        }
    }
    if runtime.scratch() == Path::new("/tmp") {
        report.ok("/tmp", "private, and purged after each activation")
    } else {
        report.note("/tmp", "out of reach, so actions must use $TMPDIR")
    }
}

async fn try_shell(settings: Settings) -> Result<&'static str> {
    let permissions = std::os::unix::fs::PermissionsExt::from_mode(0o644);
    let bait = tempfile::NamedTempFile::new()?;
    bait.as_file().set_permissions(permissions)?;
    let outcome = trial(settings, SHELL_TRIAL, json!({ "file": bait.path() })).await?;
    ensure!(
        outcome == json!({ "scratch": true, "escaped": false }),
        "a trial action was not confined as it should be: {outcome}"
    );
    Ok("a trial action could write its scratch directory, and not read a file outside it")
}

async fn try_language(settings: Settings, code: &'static str) -> Result<String> {
    let outcome = trial(settings, code, json!({})).await?;
    let version = outcome["version"].as_str();
    let version = version.ok_or_else(|| anyhow!("a trial action failed: {outcome}"))?;
    Ok(format!("{version} runs in the sandbox"))
}

async fn trial(settings: Settings, code: &'static str, parameters: Value) -> Result<Value> {
    let init = Init::new("doctor".into(), None, Code::Text(code.into()));
    let request = openwhisk::local_request(&to_raw_value(&parameters)?, None);
    let answer = openwhisk::serve_once(Runtime::start(settings).await?, init, request).await;
    Ok(serde_json::from_str(&answer.body)?)
}
