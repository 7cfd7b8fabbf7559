//! `trapeze proxy`: serves `/init` and `/run` for an OpenWhisk invoker.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use tokio::net::TcpListener;
use trapeze_proxy::LogDestination;
use trapeze_proxy::host::openwhisk;

use crate::options::{LogFormat, Options};

/// A running activation gets this long to finish after a signal to stop. With the time to write the audit,
/// this is within the 10 s that Docker allows.
const TIME_TO_FINISH: Duration = Duration::from_secs(7);

#[derive(Args)]
pub struct Arguments {
    /// The address to serve on. With port 0 the system picks one, and it is printed
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,

    /// A file, folder or archive to run when /init brings no code
    #[arg(long, env = "TRAPEZE_ACTION", value_name = "PATH")]
    action: Option<PathBuf>,

    /// Log as `trapeze dev` expects, and end when standard input closes
    #[arg(long, hide = true)]
    for_dev: bool,

    /// Log each request's parameters, for `trapeze dev --record-warmup`
    #[arg(long, hide = true, requires = "for_dev")]
    log_samples: bool,

    #[command(flatten)]
    format: LogFormat,

    #[command(flatten)]
    options: Options,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let log = match arguments.for_dev {
        true => LogDestination::Developer,
        false if arguments.format.log_json => LogDestination::Collector,
        false => LogDestination::Invoker,
    };
    let mut settings = arguments.options.into_settings(log)?;
    settings.built_in_action = arguments.action;
    settings.logs_samples = arguments.log_samples;
    // `dev` has seen to its own policy.
    let file = settings.policy_file.as_ref().filter(|_| !arguments.for_dev);
    let order = file.map(|it| crate::policy::label_order(it, &settings.policy, &settings.state));
    let owner = order.transpose()?.map(|order| order.owner);
    let runtime = openwhisk::start(settings, owner).await?;

    // Only now: the invoker sends /init as soon as the port accepts.
    let address = &arguments.listen;
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    // In a container the line would end up in the first activation's log.
    if io::stderr().is_terminal() || address.ends_with(":0") {
        eprintln!("trapeze: listening on {}", listener.local_addr()?);
    }
    let stop = async {
        tokio::select! {
            () = stop => TIME_TO_FINISH,
            _ = crate::stop::stdin_closed(), if arguments.for_dev => Duration::ZERO,
        }
    };
    openwhisk::serve(listener, runtime, stop).await?;
    Ok(ExitCode::SUCCESS)
}
