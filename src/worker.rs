//! `trapeze worker`: delivers an application's streams, and runs its workflows and schedules.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use clap::builder::RangedU64ValueParser;
use tokio::net::TcpListener;
use trapeze_application::connection::ConnectionOptions;
use trapeze_application::worker::Settings;
use trapeze_common::log::note;
use trapeze_monitor::State;
use trapeze_monitor::clients::openwhisk::Method;
use trapeze_proxy::host::http::{StatusRoutes, serve_status};

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    /// The application's folder
    #[arg(default_value = ".")]
    app: PathBuf,

    #[command(flatten)]
    openwhisk: OpenWhisk,

    #[command(flatten)]
    tuning: Tuning,

    /// Serve /health and /metrics on this address. With port 0 the system picks one
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    #[command(flatten)]
    format: crate::options::LogFormat,
}

#[derive(Args)]
pub(crate) struct OpenWhisk {
    /// OpenWhisk's address [default: APIHOST in $WSK_CONFIG_FILE or ~/.wskprops]
    #[arg(long, value_name = "HOST")]
    apihost: Option<String>,

    /// The namespace key. Other users can see a command line [default: AUTH in the same file]
    #[arg(long, value_name = "UUID:KEY", env = "TRAPEZE_AUTH")]
    #[arg(hide_env_values = true)]
    auth: Option<String>,

    /// Accept any certificate from OpenWhisk
    #[arg(long, short)]
    insecure: bool,
}

#[derive(Args)]
pub struct Tuning {
    /// How long after a worker's death the others take over its work
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_lease)]
    lease: Duration,

    /// The worker's activations at one time, for each of streams, workflows and schedules. One label gets half
    #[arg(long, value_name = "COUNT", default_value_t = 16,
          value_parser = RangedU64ValueParser::<usize>::new().range(1..=10_000))]
    concurrency: usize,
}

impl From<OpenWhisk> for ConnectionOptions {
    fn from(flags: OpenWhisk) -> Self {
        Self {
            host: flags.apihost,
            key: flags.auth.filter(|key| !key.is_empty()),
            trusts_any_certificate: flags.insecure,
        }
    }
}

impl Tuning {
    pub fn settings(&self) -> Result<Settings> {
        Settings::new(self.lease, self.concurrency)
    }
}

fn parse_lease(text: &str) -> Result<Duration, &'static str> {
    let usable = Duration::from_millis(100)..=Duration::from_secs(24 * 3600);
    let lease = Some(crate::options::parse_time(text)?).filter(|time| usable.contains(time));
    lease.ok_or("a lease lasts from 100ms to 24h")
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let (state, mut settings) = (State::from_environment()?, arguments.tuning.settings()?);
    settings.logs_json = arguments.format.log_json;
    tokio::select! {
        failed = serve_monitor(arguments.listen.clone(), &state, settings.logs_json) => failed?,
        failed = work(arguments, &state, &settings) => failed?,
        () = stop => {}
    }
    settings.hand_over(&state).await;
    Ok(ExitCode::SUCCESS)
}

async fn serve_monitor(address: Option<String>, state: &State, logs_json: bool) -> Result<()> {
    let Some(address) = address else {
        return std::future::pending().await;
    };
    let listener = TcpListener::bind(&address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    note(
        &format!("listening on {}", listener.local_addr()?),
        logs_json,
    );
    Ok(serve_status(listener, StatusRoutes::Worker(state.database.clone())).await?)
}

async fn work(arguments: Arguments, state: &State, settings: &Settings) -> Result<()> {
    let app = trapeze_application::load(&arguments.app)?;
    let openwhisk = ConnectionOptions::from(arguments.openwhisk)
        .connection()?
        .openwhisk;
    app.label_order(state).check().await?;
    let (name, host) = (&app.outline.name, openwhisk.host());
    let trial = openwhisk.request(Method::GET, &["actions"], &[("limit", "1")], None);
    match trial.await {
        Ok((status, _)) if matches!(status.as_u16(), 401 | 403) => {
            bail!("OpenWhisk at {host} refuses the namespace key");
        }
        Ok(_) => {}
        // It may be starting too.
        Err(error) => note(
            &format!("{error}; the worker will keep trying"),
            settings.logs_json,
        ),
    }
    let work = settings.work(&app, state, openwhisk.clone())?;
    note(&format!("working for {name} at {host}"), settings.logs_json);
    work.await;
    Ok(())
}
