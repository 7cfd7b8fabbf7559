//! `trapeze deploy`: puts an application's actions on OpenWhisk.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;
use trapeze_application::connection::{Connection, ConnectionOptions};
use trapeze_application::deploy::{Runtime, plan};
use trapeze_monitor::State;

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    /// The application's folder
    #[arg(default_value = ".")]
    app: PathBuf,

    #[command(flatten)]
    target: Target,

    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Replace actions of the same names that are not this application's
    #[arg(long)]
    force: bool,

    /// Deploy although the namespace key is one that OpenWhisk publishes, with which anybody can replace the actions
    #[arg(long)]
    allow_published_key: bool,

    #[command(flatten)]
    openwhisk: crate::worker::OpenWhisk,
}

/// What the actions run on.
#[derive(Args)]
pub struct Target {
    /// The kind under which OpenWhisk knows Trapeze's image [default: that of image/runtimes.json]
    #[arg(long, value_name = "KIND", conflicts_with = "docker")]
    kind: Option<String>,

    /// Run the actions in this image, on an OpenWhisk that has no such kind
    #[arg(long, value_name = "IMAGE")]
    docker: Option<String>,
}

impl Target {
    pub fn runtime(self) -> Runtime {
        let named = (self.docker.map(Runtime::Docker)).or(self.kind.map(Runtime::Kind));
        named.unwrap_or_default()
    }
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let app = trapeze_application::load(&arguments.app)?;
    let given = ConnectionOptions::from(arguments.openwhisk);
    let connection = match arguments.dry_run {
        true => given.connection_if_any()?,
        false => Some(given.connection()?),
    };
    if let Some(owner) = connection.as_ref().and_then(Connection::published_key) {
        let warning = accept_published_key(owner, arguments.allow_published_key)?;
        eprintln!("trapeze: {warning}");
    }
    let runtime = arguments.target.runtime();
    let state = State::from_environment()?;
    let plan = plan(&app, &state, connection.as_ref(), &runtime, arguments.force).await?;
    for warning in &plan.warnings {
        eprintln!("trapeze: {warning}");
    }
    if let Some(file) = state.key_file() {
        eprintln!(
            "trapeze: TRAPEZE_KEY is not set, so the containers will need the key in {file:?}"
        );
    }
    let target = connection.filter(|_| !arguments.dry_run);
    if !state.store_is_named {
        eprintln!(
            "trapeze: TRAPEZE_STORE is not set, so the policy is not checked against the stored data"
        );
    } else if target.is_some() {
        app.label_order(&state).adopt().await?;
    } else {
        app.label_order(&state).check().await?;
    }
    for step in &plan.steps {
        if let Some(target) = &target {
            (step.perform(&target.openwhisk).await).with_context(|| format!("cannot {step}"))?;
        }
        crate::print(step)?;
    }
    crate::print(match target {
        Some(target) => format!(
            "{} is deployed at {}.",
            app.outline.name,
            target.openwhisk.host()
        ),
        None => "This was a dry run: nothing has changed.".into(),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// Refuses a published namespace key unless it is allowed, in which case it returns the warning to print.
fn accept_published_key(owner: &str, is_allowed: bool) -> Result<String> {
    let danger = format!(
        "the namespace key is OpenWhisk's published key of {owner}, so anybody who reaches the host can \
         replace the actions and read their activations"
    );
    ensure!(
        is_allowed,
        "{danger}\n  help: give the namespace a key of its own, or for a trial add --allow-published-key"
    );
    Ok(danger)
}

#[cfg(test)]
mod tests {
    use super::accept_published_key;

    #[test]
    fn a_published_key_is_refused_unless_it_is_allowed() {
        let refusal = accept_published_key("guest", false).unwrap_err();
        assert!(refusal.to_string().ends_with("add --allow-published-key"));
        let warning = accept_published_key("guest", true).unwrap();
        assert!(warning.contains("published key of guest"));
    }
}
