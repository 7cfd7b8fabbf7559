//! Examines an OpenWhisk: its keys, its limits, and what a probe finds in its containers.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use trapeze_application::connection::{Connection, ConnectionOptions};
use trapeze_common::text;
use trapeze_monitor::State;
use trapeze_monitor::clients::openwhisk::{Method, OpenWhiskClient};

use super::limits::Limits;
use super::probe::Probe;
use super::{Report, containers};
use crate::deploy::Target;

#[derive(Args)]
#[group(requires = "apihost", multiple = true, args = ["kind", "docker", "containers", "retired_key"])]
pub struct Flags {
    #[command(flatten)]
    target: Target,

    /// How many containers to keep busy at once, for a few seconds. 0 leaves that out [default: 8]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(..=64))]
    containers: Option<u64>,

    /// A file with a namespace key that must no longer work, such as OpenWhisk's ansible/files/auth.guest
    #[arg(long, value_name = "FILE")]
    retired_key: Vec<PathBuf>,
}

pub(super) async fn examine(
    report: &mut Report,
    given: ConnectionOptions,
    flags: Flags,
) -> Result<()> {
    let stop = crate::stop::requested()?;
    let trusts_any_certificate = given.trusts_any_certificate;
    let (connection, state) = (given.connection()?, State::from_environment()?);
    let (openwhisk, runtime) = (&connection.openwhisk, flags.target.runtime());
    let probe = Probe::new(&connection, &state)?;
    let mut is_begun = false;
    let examination = async {
        match is_accepted(openwhisk).await {
            Ok(true) => report.ok(
                "OpenWhisk",
                format_args!("{} accepts the namespace key", openwhisk.host()),
            )?,
            Ok(false) => {
                return report.fail(
                    "OpenWhisk",
                    format_args!("{} refuses the namespace key", openwhisk.host()),
                );
            }
            Err(error) => return report.fail("OpenWhisk", error),
        }
        published_keys(report, &connection, &flags.retired_key).await?;
        let limits = Limits::of(openwhisk, trusts_any_certificate).await;
        limits.judge(report)?;
        is_begun = true;
        if let Err(error) = probe.deploy(&runtime, &limits).await {
            return report.fail("probe", error);
        }
        let at_once = flags.containers.unwrap_or(8);
        containers::examine(report, &probe, limits.allowed_at_once(at_once)).await
    };
    let outcome = tokio::select! {
        outcome = examination => outcome,
        () = stop => Err(anyhow!("interrupted")),
    };
    let removed = match is_begun {
        true => Some(probe.remove().await),
        false => None,
    };
    state.database.close().await;
    removed.map_or(Ok(()), |removed| report.finding("removal", removed))?;
    outcome
}

async fn is_accepted(openwhisk: &OpenWhiskClient) -> Result<bool> {
    let listing = openwhisk.request(Method::GET, &["actions"], &[("limit", "1")], None);
    match listing.await?.0 {
        status if status.is_success() => Ok(true),
        status if matches!(status.as_u16(), 401 | 403) => Ok(false),
        status => bail!(
            "{} answers {status} when it is asked for actions",
            openwhisk.host()
        ),
    }
}

/// Checks that our key is not a published one, and that the `retired` keys are refused. Trapeze has
/// only the digests of the published keys, so it can try none that it is not given.
async fn published_keys(report: &mut Report, ours: &Connection, retired: &[PathBuf]) -> Result<()> {
    const SUBJECT: &str = "published";
    match ours.published_key() {
        Some(owner) => report.fail(
            SUBJECT,
            format_args!("the namespace key is OpenWhisk's published key of {owner}; give the namespace one of its own"),
        )?,
        None if retired.is_empty() => report.note(
            SUBJECT,
            "the namespace key is not a published one; to see whether those still work, name \
             OpenWhisk's ansible/files/auth.guest and auth.whisk.system with --retired-key",
        )?,
        None => {}
    }
    for file in retired {
        report.finding(SUBJECT, try_retired(&ours.openwhisk, file).await)?;
    }
    Ok(())
}

async fn try_retired(openwhisk: &OpenWhiskClient, file: &Path) -> Result<String> {
    let text = text::read(file)?;
    let key = text.trim();
    let is_key = key.contains(':') && !key.contains(char::is_whitespace);
    ensure!(is_key, "{file:?} does not hold a key of the form UUID:KEY");
    ensure!(
        !is_accepted(&openwhisk.host().with_key(key)).await?,
        "the key in {file:?} still works; replace it in OpenWhisk's configuration"
    );
    Ok(format!("the key in {file:?} is refused"))
}
