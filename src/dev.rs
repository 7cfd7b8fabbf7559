//! `trapeze dev`: runs a whole application on this machine.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use clap::builder::RangedU64ValueParser;
use trapeze_application::dev::{Settings, serve};
use trapeze_monitor::State;
use trapeze_monitor::secret;

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    /// The application's folder
    #[arg(default_value = ".")]
    app: PathBuf,

    /// The address to serve on. With port 0 the system picks one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:3233")]
    listen: String,

    /// The namespace key [default: made in the state directory]
    #[arg(long, value_name = "UUID:KEY", env = "TRAPEZE_AUTH")]
    #[arg(hide_env_values = true)]
    auth: Option<String>,

    /// Proxies at one time, and so activations [default: one for each 128MB of memory, 16 to 512]
    #[arg(long, value_name = "COUNT",
          value_parser = RangedU64ValueParser::<usize>::new().range(4..=10_000))]
    proxies: Option<usize>,

    /// Leave streams, workflows and schedules to `trapeze worker`
    #[arg(long)]
    no_worker: bool,

    /// Add successful requests to each action's warmup.json, without their logins
    #[arg(long)]
    record_warmup: bool,

    #[command(flatten)]
    allowed: crate::options::Allowed,

    #[command(flatten)]
    tuning: crate::worker::Tuning,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let worker = (!arguments.no_worker).then(|| arguments.tuning.settings());
    let settings = Settings {
        folder: arguments.app,
        listen: arguments.listen,
        namespace_key: secret::given_or_read(arguments.auth, secret::AUTH)?,
        proxies: arguments.proxies,
        worker: worker.transpose()?,
        openings: arguments.allowed.openings()?,
        records_warmup: arguments.record_warmup,
        state: State::from_environment()?,
        trapeze: crate::options::this_program,
    };
    // The proxies are not told of TRAPEZE_AUTH_FILE, so they cannot check it.
    let opened = std::env::var_os("TRAPEZE_READ").unwrap_or_default();
    let opened = std::env::split_paths(&opened).filter(|path| path.exists());
    let readable = Vec::from_iter(opened.chain(trapeze_sandbox::system_paths()));
    settings.state.ensure_out_of_reach(&readable)?;
    serve(settings, stop).await?;
    Ok(ExitCode::SUCCESS)
}
