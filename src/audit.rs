//! `trapeze audit`: prints the audit's events, and can follow them and post them to a webhook.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};
use trapeze_common::clock::{format_time, now};
use trapeze_monitor::State;
use trapeze_monitor::audit::{Audit, Entry, Filter, KINDS, Reader};
use trapeze_monitor::database::DatabaseError;
use trapeze_monitor::database::reserve;
use trapeze_monitor::secret;

use crate::time;
use crate::webhook::Webhook;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

#[derive(Args)]
#[command(after_help = crate::options::ENVIRONMENT_HELP)]
pub struct Arguments {
    /// Only these kinds of event
    #[arg(long, value_delimiter = ',', value_parser = KINDS)]
    kind: Vec<String>,

    /// Only this action's events
    #[arg(long, value_name = "NAME")]
    action: Option<String>,

    /// Only this activation's events
    #[arg(long, value_name = "ID")]
    activation: Option<String>,

    /// Only events from or to this label
    #[arg(long)]
    label: Option<String>,

    /// Only events since a time, such as 2h or 2030-01-31T09:00:00Z [default with a webhook: now]
    #[arg(long, value_name = "TIME", value_parser = time::parse_since)]
    since: Option<i64>,

    /// Print one JSON object a line
    #[arg(long)]
    json: bool,

    /// Go on, and print events as they come
    #[arg(long, short)]
    follow: bool,

    /// With --follow, post the events to this URL too. Other users can see a command line
    #[arg(
        long,
        value_name = "URL",
        env = "TRAPEZE_WEBHOOK",
        hide_env_values = true
    )]
    webhook: Option<String>,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let webhook = secret::given_or_read(arguments.webhook, secret::WEBHOOK)?;
    let webhook = webhook.as_deref().filter(|_| arguments.follow);
    let webhook = webhook.map(Webhook::new).transpose()?;
    let database = State::from_environment()?.database;
    reserve::release_reserve(&database);
    let filter = Filter {
        kinds: arguments.kind,
        action: arguments.action,
        activation: arguments.activation,
        label: arguments.label,
        since: (arguments.since).unwrap_or_else(|| webhook.as_ref().map_or(0, |_| now())),
    };
    let mut reader = Reader::new(Audit(database.clone()), filter);
    let take = async |entries: &[Entry]| -> Result<()> {
        match arguments.json {
            true => entries.iter().map(object).try_for_each(crate::print)?,
            false => entries.iter().map(columns).try_for_each(crate::print)?,
        }
        if let Some(webhook) = &webhook {
            webhook
                .post(&entries.iter().map(object).collect::<Vec<_>>())
                .await;
        }
        Ok(())
    };
    let read = async {
        reader.look(&take).await?;
        if !arguments.follow {
            return Ok(());
        }
        if webhook.is_some() {
            eprintln!("trapeze: posting new events to the webhook");
        }
        let mut is_down = false;
        loop {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            match reader.look(&take).await {
                Err(error) if !error.is::<DatabaseError>() => return Err(error),
                Err(error) if !std::mem::replace(&mut is_down, true) => {
                    eprintln!("trapeze: {error}; trying again")
                }
                outcome => is_down = outcome.is_err(),
            }
        }
    };
    tokio::select! {
        read = read => read?,
        () = stop => ensure!(arguments.follow, "it was stopped before the last event"),
    }
    database.close().await;
    Ok(ExitCode::SUCCESS)
}

fn object(entry: &Entry) -> Value {
    let mut object = json!(entry.event);
    object["time"] = format_time(entry.happened).into();
    object
}

fn columns(
    Entry {
        happened, event, ..
    }: &Entry,
) -> String {
    let (time, times) = (format_time(*happened), format!("×{}", event.repeats + 1));
    let mut fields = vec![
        &time,
        &event.kind,
        &event.action,
        &event.activation,
        &event.from,
        &event.to,
    ];
    if !event.channel.is_empty() || event.repeats > 0 {
        fields.push(&event.channel);
    }
    fields.extend((event.repeats > 0).then_some(&times));
    crate::columns(&fields)
}
