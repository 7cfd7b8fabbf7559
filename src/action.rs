//! `trapeze action`: disables actions, enables them again, and lists those that are disabled.

use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;
use trapeze_monitor::State;
use trapeze_monitor::admin::disabled::DisabledActions;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::database::reserve;

#[derive(Subcommand)]
pub enum Command {
    /// Keep every proxy that shares this store from running an action, from a second later on
    Disable { name: String },
    /// Let them run it again
    Enable { name: String },
    /// List the actions that are disabled
    Disabled,
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let actions = DisabledActions(State::from_environment()?.database);
    reserve::release_reserve(&actions.0);
    match command {
        Command::Disable { name } => switch(&actions, &name, "disable").await?,
        Command::Enable { name } => switch(&actions, &name, "enable").await?,
        Command::Disabled => {
            for name in actions.list().await? {
                crate::print(crate::columns(&[&name]))?;
            }
        }
    }
    actions.0.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn switch(actions: &DisabledActions, name: &str, verb: &str) -> Result<()> {
    let store = &actions.0;
    if !actions.set(name, verb == "disable").await? {
        return crate::print(format_args!("{name:?} was {verb}d already in {store}."));
    }
    Audit(store.clone()).record_command(verb, name, "").await?;
    crate::print(format_args!("{name:?} is {verb}d in {store}."))
}
