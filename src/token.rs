//! `trapeze token`: prints a bearer token for a label.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use trapeze_monitor::State;
use trapeze_monitor::login::token;

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    #[command(flatten)]
    policy: crate::policy::Subject,

    /// The label at which the token's bearer runs
    #[arg(long)]
    label: String,

    /// How long the token works
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = crate::options::parse_time)]
    expires_in: Duration,
}

pub fn execute(arguments: &Arguments) -> Result<ExitCode> {
    let policy = arguments.policy.load()?;
    let label = policy.label(&arguments.label).context("--label")?;
    let key = State::from_environment()?.key()?;
    crate::print(token::issue(&key, &label, arguments.expires_in)?)?;
    Ok(ExitCode::SUCCESS)
}
