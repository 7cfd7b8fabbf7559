//! `trapeze store rollback`: undoes the writes of an action or an activation.

use std::collections::BTreeSet;

use anyhow::Result;
use clap::{ArgGroup, Args};
use trapeze_common::clock::format_time;
use trapeze_monitor::audit::Audit;
use trapeze_monitor::store::{Gap, RollbackTarget, Store, Undone};
use trapeze_policy::StoredLabel;

use super::names::name_of;
use crate::time;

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

pub async fn roll_back(store: &Store, arguments: Rollback) -> Result<()> {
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
