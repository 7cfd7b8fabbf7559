//! `trapeze store`: inspects, rolls back, prunes, exports and imports the store.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufReader, BufWriter, Write, stdin, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args, Subcommand};
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use trapeze_common::clock::format_time;
use trapeze_monitor::State;
use trapeze_monitor::admin::archive;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::database::{Database, reserve};
use trapeze_monitor::store::{Gap, Kind, RollbackTarget, Store, StoredFacet, Undone};
use trapeze_monitor::{objects, workflows};
use trapeze_policy::StoredLabel;
use trapeze_policy::format_size;

use crate::time;

#[derive(Subcommand)]
pub enum Command {
    /// List a key's facets, oldest first: label, content, and the time, action and activation of the write
    Facets(Facets),
    /// Undo the writes of an action or an activation
    Rollback(Rollback),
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
    /// Write the whole store to a file, or with - to standard output
    Export { file: PathBuf },
    /// Fill an empty store from such a file, or with - from standard input
    Import { file: PathBuf },
}

#[derive(Args)]
pub struct Facets {
    key: String,

    /// The key is that of an object in this faceted bucket
    #[arg(long, value_name = "NAME")]
    bucket: Option<String>,

    /// Show JSON values too, whatever their labels
    #[arg(long, conflicts_with = "bucket")]
    values: bool,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
#[command(group(ArgGroup::new("author").required(true).multiple(true)))]
pub struct Rollback {
    /// The action whose writes to undo
    #[arg(long, value_name = "NAME", group = "author")]
    action: Option<String>,

    /// The activation whose writes to undo
    #[arg(long, value_name = "ID", group = "author", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    activation: Option<String>,

    /// From when on, such as 2h or 2030-01-31T09:00:00Z
    #[arg(long, value_name = "TIME", value_parser = time::parse_since, required_unless_present = "activation")]
    since: Option<i64>,

    /// Leave the writes of its callees, later steps, consumers and tasks
    #[arg(long)]
    alone: bool,

    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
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
        Command::Facets(arguments) => facets(&store, &arguments).await?,
        Command::Rollback(arguments) => roll_back(&store, arguments).await?,
        Command::Usage { json, recount } => {
            if recount {
                store.recount().await?;
            }
            usage(&store, json).await?;
        }
        Command::Prune { runs_before } => prune(&store, runs_before).await?,
        Command::Export { file } => {
            let rows = export(&store.0, &file)
                .await
                .with_context(|| format!("cannot export to {file:?}"))?;
            eprintln!("trapeze: exported {rows} rows of {}", store.0);
        }
        Command::Import { file } => {
            let rows = import(&store.0, &file).await;
            let rows = rows.with_context(|| format!("nothing was imported from {file:?}"))?;
            eprintln!("trapeze: imported {rows} rows into {}", store.0);
        }
    }
    store.0.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn facets(store: &Store, arguments: &Facets) -> Result<()> {
    let key = match &arguments.bucket {
        Some(bucket) => objects::store_key(bucket, &arguments.key),
        None => arguments.key.clone().into(),
    };
    let facets = store.facets(&key).await?;
    ensure!(!facets.is_empty(), "{} has no facets", name_of(&key));
    for StoredFacet {
        label,
        value,
        written,
    } in facets
    {
        let size = value.as_ref().map(|value| match arguments.bucket {
            Some(_) => objects::object_size(value.bytes.clone()).unwrap_or_default(),
            None => value.bytes.len() as u64,
        });
        let shown = value.filter(|value| arguments.values && value.kind == Kind::Json);
        let shown = shown.map(|value| String::from_utf8_lossy(&value.bytes).into_owned());
        let [time, action, activation] = written.map_or_else(Default::default, |it| {
            [format_time(it.happened), it.action, it.activation].map(Some)
        });
        if arguments.json {
            let mut line = json!({ "label": label, "bytes": size, "time": time, "action": action, "activation": activation });
            if let Some(text) = shown {
                line["value"] = serde_json::from_str(&text).unwrap_or(Value::String(text));
            }
            crate::print(line)?;
        } else {
            let content = shown
                .or(size.map(|size| format!("{size} bytes")))
                .unwrap_or("deleted".into());
            let fields = [
                Some(label.to_string()),
                Some(content),
                time,
                action,
                activation,
            ];
            crate::print(crate::columns(&fields.iter().flatten().collect::<Vec<_>>()))?;
        }
    }
    Ok(())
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

async fn roll_back(store: &Store, arguments: Rollback) -> Result<()> {
    let Rollback {
        action,
        activation,
        since,
        alone,
        dry_run,
    } = arguments;
    let target = RollbackTarget {
        action,
        activation,
        with_effects: !alone,
        since: since.unwrap_or_default(),
    };
    match store.history_begins().await? {
        None => eprintln!("trapeze: the history is empty; see keep in the policy's [history]"),
        Some(first) if since.is_some_and(|since| since < first) => {
            eprintln!(
                "trapeze: the history begins at {}, and no earlier write can be undone",
                format_time(first)
            );
        }
        Some(_) => {}
    }
    let all = store.writes_of(&target).await?;
    if !dry_run && !all.is_empty() {
        let action = target.action.as_deref().unwrap_or_default();
        let activation = target.activation.as_deref().unwrap_or_default();
        Audit(store.0.clone())
            .record_command("rollback", action, activation)
            .await?;
    }
    let (mut lost_objects, mut doubts) = (0, 0);
    for (key, writes) in &all {
        let Undone {
            removed,
            restored,
            lost,
            doubtful,
        } = store.undo(key, writes, dry_run).await?;
        lost_objects += lost.len();
        doubts += doubtful.len();
        let list = |verb, labels: BTreeSet<StoredLabel>| {
            let labels = Vec::from_iter(labels.iter().map(StoredLabel::as_str));
            (!labels.is_empty()).then(|| format!("{verb} {}", labels.join(", ")))
        };
        let effects = [
            list("removes", removed),
            list("restores", restored),
            list("cannot restore", lost),
            list("leaves out", doubtful),
        ];
        let effects: Vec<_> = effects.into_iter().flatten().collect();
        let effect = if effects.is_empty() {
            "later writes stand".into()
        } else {
            effects.join("; ")
        };
        crate::print(crate::columns(&[&name_of(key), &effect]))?;
    }
    let counts = format!(
        "Writes: {}. Keys: {}.",
        all.values().map(Vec::len).sum::<usize>(),
        all.len()
    );
    crate::print(match dry_run {
        true => format!("{counts} This was a dry run: nothing has changed."),
        false => counts,
    })?;
    if lost_objects > 0 {
        crate::print(format_args!(
            "Not everything can be undone: the bytes of replaced objects are gone ({lost_objects} of them)."
        ))?;
    }
    if doubts > 0 {
        crate::print(format_args!(
            "Earlier values are left out, as a write that a history has lost may have deleted them ({doubts} of them)."
        ))?;
    }
    report_gaps(&store.history_gaps(target.since).await?)
}

fn report_gaps(gaps: &[Gap]) -> Result<()> {
    const NAMED: usize = 10;
    for Gap { label, until } in gaps.iter().take(NAMED) {
        crate::print(format_args!(
            "Not everything may be undone: the history of {label:?} outgrew its size, and has lost the writes up to {}.",
            format_time(*until)
        ))?;
    }
    match gaps.len().saturating_sub(NAMED) {
        0 => Ok(()),
        more => crate::print(format_args!("So have the histories of {more} more labels.")),
    }
}

/// Describes a key or an object for the operator. Code has chosen the name, so it is quoted.
fn name_of(key: &[u8]) -> String {
    match objects::object_name(key) {
        Some(name) => format!("the object {:?}", String::from_utf8_lossy(name)),
        None => format!("{:?}", String::from_utf8_lossy(key)),
    }
}

/// Exports the store, and returns the number of rows. The file appears whole, and only its owner can read it.
async fn export(database: &Database, file: &Path) -> Result<u64> {
    let write = async |to: &mut dyn Write| {
        let mut to = BufWriter::new(to);
        let rows = archive::export(database, &mut to).await?;
        to.flush().map(|()| rows).map_err(anyhow::Error::from)
    };
    if file == Path::new("-") {
        return write(&mut stdout()).await;
    }
    ensure!(!file.exists(), "it exists already");
    let mut draft = NamedTempFile::new_in(Path::new(".").join(file.parent().unwrap_or(file)))?;
    let rows = write(&mut draft).await?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(file)?;
    Ok(rows)
}

async fn import(database: &Database, file: &Path) -> Result<u64> {
    Ok(match file == Path::new("-") {
        true => archive::import(database, stdin().lock()).await?,
        false => archive::import(database, BufReader::new(File::open(file)?)).await?,
    })
}
