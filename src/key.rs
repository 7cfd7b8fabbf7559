//! `trapeze key`: makes or rotates the deployment key, and reseals stored credentials with it.

use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Subcommand;
use trapeze_monitor::State;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::secrets::Secrets;
use trapeze_monitor::users::UserBuckets;

#[derive(Subcommand)]
pub enum Command {
    /// Print a new deployment key, for TRAPEZE_KEY or TRAPEZE_KEY_FILE
    New,
    /// Replace the key in the state directory, keep the old one for opening, and reseal
    Rotate,
    /// Encrypt the secrets and the credentials of users' buckets with the current key, so that old keys can be dropped
    Reseal,
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::New => crate::print(trapeze_monitor::keys::new_secret()?)?,
        Command::Rotate => {
            let old_keys = State::from_environment()?.rotate_key()?;
            crate::print(format_args!(
                "The key is replaced. Start the proxies and workers again, and deploy again.\n\
                 The old key still opens envelopes and task tokens until you delete {old_keys:?}."
            ))?;
            reseal("rotate").await?;
        }
        Command::Reseal => reseal("reseal").await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn reseal(command: &str) -> Result<()> {
    let state = State::from_environment()?;
    let key = state.sealing_key()?;
    let mut buckets = UserBuckets(state.database.clone()).reseal(&key).await?;
    let mut secrets = Secrets(state.database.clone()).reseal(&key).await?;
    Audit(state.database.clone())
        .record_command(command, "", "")
        .await?;
    state.database.close().await;
    let lost: Vec<_> = buckets
        .extract_if(.., |(_, is_open)| !*is_open)
        .map(|(name, _)| name)
        .collect();
    crate::print(format_args!("Users' buckets resealed: {}.", buckets.len()))?;
    let locked = secrets.extract_if(.., |(.., is_open)| !*is_open);
    let locked = Vec::from_iter(locked.map(|(name, label, _)| match label.as_str() {
        "" => name,
        label => format!("{name} of {label}"),
    }));
    crate::print(format_args!("Secrets resealed: {}.", secrets.len()))?;
    ensure!(
        lost.is_empty(),
        "no key opens the credentials of {lost:?}; add theirs to TRAPEZE_OLD_KEYS, or register them again"
    );
    ensure!(
        locked.is_empty(),
        "no key opens the secrets {locked:?}; add theirs to TRAPEZE_OLD_KEYS, or set them again"
    );
    Ok(())
}
