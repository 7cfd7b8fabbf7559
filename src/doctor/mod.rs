//! Says what this machine, or an OpenWhisk's containers, enforce.

mod containers;
mod limits;
mod machine;
mod platform;
mod probe;

use std::fmt::Display;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use trapeze_application::connection::ConnectionOptions;

use crate::options::Options;

#[derive(Args)]
#[command(mut_arg("apihost", |flag| flag.help(
    "Examine this OpenWhisk and its containers in place of this machine, with a probe that is then removed"
)))]
pub struct Arguments {
    #[command(flatten)]
    openwhisk: crate::worker::OpenWhisk,

    #[command(flatten)]
    platform: platform::Flags,

    #[command(flatten)]
    options: Options,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let (mut report, given) = (
        Report { healthy: true },
        ConnectionOptions::from(arguments.openwhisk),
    );
    match given.host {
        Some(_) => platform::examine(&mut report, given, arguments.platform).await?,
        None => machine::examine(&mut report, &arguments.options).await?,
    }
    Ok(crate::exit_code(report.healthy))
}

struct Report {
    healthy: bool,
}

impl Report {
    fn line(verdict: &str, subject: &str, text: impl Display) -> Result<()> {
        // Some of it comes from a server.
        let text = format!("{text:#}").replace(char::is_control, " ");
        crate::print(format_args!("{verdict:<5} {subject:<11} {text}"))
    }

    fn ok(&self, subject: &str, text: impl Display) -> Result<()> {
        Self::line("ok", subject, text)
    }

    fn note(&self, subject: &str, text: impl Display) -> Result<()> {
        Self::line("note", subject, text)
    }

    fn fail(&mut self, subject: &str, text: impl Display) -> Result<()> {
        self.healthy = false;
        Self::line("FAIL", subject, text)
    }

    fn finding(&mut self, subject: &str, found: Result<impl Display, impl Display>) -> Result<()> {
        match found {
            Ok(text) => self.ok(subject, text),
            Err(text) => self.fail(subject, text),
        }
    }
}
