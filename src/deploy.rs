use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Args;
use trapeze_application::connection::Given;
use trapeze_application::deploy::{Runtime, plan};
use trapeze_proxy::State;

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    /// The application's folder
    #[arg(default_value = ".")]
    app: PathBuf,

    /// The kind under which OpenWhisk knows Trapeze's image [default: that of image/runtimes.json]
    #[arg(long, value_name = "KIND", conflicts_with = "docker")]
    kind: Option<String>,

    /// Run the actions in this image, on an OpenWhisk that has no such kind
    #[arg(long, value_name = "IMAGE")]
    docker: Option<String>,

    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Replace actions of the same names that are not this application's
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    openwhisk: crate::worker::OpenWhisk,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let app = trapeze_application::load(&arguments.app)?;
    let given = Given::from(arguments.openwhisk);
    let connection = match arguments.dry_run {
        true => given.connection_if_any()?,
        false => Some(given.connection()?),
    };
    let runtime = arguments.docker.map(Runtime::Docker);
    let runtime = runtime
        .or(arguments.kind.map(Runtime::Kind))
        .unwrap_or_default();
    let state = State::from_environment()?;
    let plan = plan(
        &app,
        &state,
        (connection.as_ref(), &runtime),
        arguments.force,
    )
    .await?;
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
            (step.perform(&target.whisk).await).with_context(|| format!("cannot {step}"))?;
        }
        crate::print(step)?;
    }
    crate::print(match target {
        Some(target) => format!(
            "{} is deployed at {}.",
            app.outline.name,
            target.whisk.host()
        ),
        None => "This was a dry run: nothing has changed.".into(),
    })?;
    Ok(ExitCode::SUCCESS)
}
