//! `trapeze store`: inspects, rolls back, prunes, erases from, exports and imports the store.

mod archive;
mod erase;
mod facets;
mod names;
mod rollback;
mod view;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::json;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::database::reserve;
use trapeze_monitor::store::Store;
use trapeze_monitor::{State, workflows};
use trapeze_policy::format_size;

use crate::time;

#[derive(Subcommand)]
pub enum Command {
    /// List the keys that have a value for a label, in byte order
    Keys(view::Keys),
    /// Print the value that a label reads under a key. Exits with 1 if there is none
    Get(view::Get),
    /// List a key's facets, oldest first: label, content, and the time, action and activation of the write
    Facets(facets::Facets),
    /// Undo the writes of an action or an activation
    Rollback(rollback::Rollback),
    /// List what each label holds, the largest first: label, data that counts towards its quota, and history
    Usage {
        /// Print one JSON object a line, with sizes in bytes
        #[arg(long)]
        json: bool,

        /// Count everything again first, as after an upgrade; nothing may write meanwhile
        #[arg(long)]
        recount: bool,
    },
    /// Remove the deletes that have nothing left to hide
    Prune {
        /// Also remove the records of workflows' runs from before this, such as 90d or 2030-01-31
        #[arg(long, value_name = "TIME", value_parser = time::parse_since)]
        runs_before: Option<i64>,
    },
    /// Remove a tenant's values, objects, history, queues, runs, secrets and grants for good
    Erase(erase::Erase),
    /// Write the whole store or one tenant to a file, or with - to standard output
    Export(archive::Export),
    /// Fill an empty store from such a file, or with - from standard input
    Import { file: PathBuf },
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let database = State::from_environment()?.database;
    if let Some(file) = database
        .file()
        .filter(|_| !matches!(command, Command::Import { .. }))
    {
        ensure!(
            file.exists(),
            "there is no store at {file:?}; set TRAPEZE_STORE"
        );
    }
    reserve::release_reserve(&database);
    let store = Store(database);
    match command {
        Command::Keys(arguments) => view::keys(&store, &arguments).await?,
        Command::Get(arguments) => view::get(&store, &arguments).await?,
        Command::Facets(arguments) => facets::facets(&store, &arguments).await?,
        Command::Rollback(arguments) => rollback::roll_back(&store, arguments).await?,
        Command::Usage { json, recount } => {
            if recount {
                store.recount().await?;
            }
            usage(&store, json).await?;
        }
        Command::Prune { runs_before } => prune(&store, runs_before).await?,
        Command::Erase(arguments) => erase::erase(&store, arguments).await?,
        Command::Export(arguments) => archive::export(&store.0, arguments).await?,
        Command::Import { file } => archive::import(&store.0, &file).await?,
    }
    store.0.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn usage(store: &Store, as_json: bool) -> Result<()> {
    for (label, it) in store.usage().await? {
        crate::print(match as_json {
            true => json!({ "label": label, "data": it.data, "history": it.history }).to_string(),
            false => crate::columns(&[&label, &format_size(it.data), &format_size(it.history)]),
        })?;
    }
    eprintln!(
        "trapeze: {} in all",
        format_size(store.total_bytes().await?)
    );
    for (cause, count) in store.collector_failures().await? {
        eprintln!("trapeze: the bytes of old objects cannot be deleted ({count} of them): {cause}");
    }
    Ok(())
}

async fn prune(store: &Store, runs_before: Option<i64>) -> Result<()> {
    Audit(store.0.clone())
        .record_command("prune", "", "")
        .await?;
    crate::print(format_args!("Deletes: {}.", store.prune_deletes().await?))?;
    if let Some(time) = runs_before {
        let count = workflows::prune_records(store, time).await?;
        crate::print(format_args!("Records of runs: {count}."))?;
    }
    Ok(())
}
