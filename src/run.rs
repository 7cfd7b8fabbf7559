//! `trapeze run`: runs one activation on this machine, and prints its result.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use trapeze_policy::Logins;
use trapeze_proxy::host::http::Answer;
use trapeze_proxy::host::openwhisk::{self, Init};
use trapeze_proxy::{Code, LogDestination, Request, Runtime, Settings};

use crate::options::Options;
use crate::parameters::Parameters;

#[derive(Args)]
pub struct Arguments {
    /// Node or Python source, a script, an ELF file, or a folder, zip or tar.gz
    action: PathBuf,

    /// The label to run at
    #[arg(long = "as", value_name = "LABEL")]
    label: Option<String>,

    /// A Node or Python action's entry point [default: main]
    #[arg(long, value_name = "NAME")]
    main: Option<String>,

    /// The action's name in the policy [default: ACTION's, without its extension]
    #[arg(long)]
    name: Option<String>,

    #[command(flatten)]
    parameters: Parameters,

    #[command(flatten)]
    options: Options,
}

pub async fn execute(mut arguments: Arguments) -> Result<ExitCode> {
    // Any other label needs a policy.
    if arguments
        .label
        .as_ref()
        .is_some_and(|label| label != "public")
    {
        let policy = &mut arguments.options.policy;
        *policy = policy.take().or_else(crate::policy::in_this_folder);
    }
    let settings = arguments.options.into_settings(LogDestination::Terminal)?;
    let label = match (&arguments.label, settings.policy.logins()) {
        (None, Logins::Required) => bail!("the policy admits no anonymous caller; add --as LABEL"),
        (Some(label), logins) => {
            let has_labels = logins != Logins::None || label == "public";
            ensure!(has_labels, "--as needs a policy; add --policy FILE");
            Some(settings.policy.label(label).context("--as")?)
        }
        (None, _) => None,
    };
    let request = openwhisk::local_request(&arguments.parameters.to_json()?, label);

    let path = &arguments.action;
    let action = path.canonicalize();
    let action = action.with_context(|| format!("cannot find the action {path:?}"))?;
    let stem = action.file_prefix().unwrap_or_default().to_string_lossy();
    let name = arguments.name.unwrap_or_else(|| stem.into());
    let init = Init::new(name, arguments.main, Code::Path(action));

    let answer = once(settings, init, request).await?;
    crate::print(&answer.body)?;
    Ok(crate::exit_code(answer.is_success()))
}

async fn once(settings: Settings, init: Init, request: Request) -> Result<Answer> {
    let stop = crate::stop::requested()?;
    crate::policy::adopt(&settings).await?;
    let runtime = Runtime::start(settings).await?;
    tokio::select! {
        answer = openwhisk::serve_once(runtime, init, request) => Ok(answer),
        () = stop => bail!("interrupted"),
    }
}
