use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use clap::builder::RangedU64ValueParser;
use trapeze_application::dev::{Settings, serve};
use trapeze_proxy::State;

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

    /// Leave streams and workflows to `trapeze worker`
    #[arg(long)]
    no_worker: bool,

    #[command(flatten)]
    pace: crate::worker::Pace,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let worker = (!arguments.no_worker).then(|| arguments.pace.settings());
    let settings = Settings {
        folder: arguments.app,
        listen: arguments.listen,
        namespace_key: arguments.auth.filter(|key| !key.is_empty()),
        proxies: arguments.proxies,
        worker: worker.transpose()?,
        state: State::from_environment()?,
        trapeze: crate::options::this_program,
    };
    serve(settings, stop).await?;
    Ok(ExitCode::SUCCESS)
}
