use std::collections::{BTreeSet, VecDeque};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use trapeze_adapters::audit::{Audit, Entry, Filter, KINDS};
use trapeze_adapters::database::DatabaseError;
use trapeze_proxy::State;

use crate::time;
use crate::webhook::Webhook;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);
/// On a server, an event may be committed after one with a higher number.
const LATEST_COMMIT: Duration = Duration::from_secs(5);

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

/// Gives each event once.
struct Reader {
    audit: Audit,
    filter: Filter,
    /// No event up to this number is still to come.
    settled: i64,
    /// The later ones that have been given.
    given: BTreeSet<i64>,
    /// The highest number at each recent look.
    looks: VecDeque<(Instant, i64)>,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let stop = crate::stop::requested()?;
    let webhook = arguments.webhook.as_deref().filter(|_| arguments.follow);
    let webhook = webhook.map(Webhook::new).transpose()?;
    let mut reader = Reader {
        audit: Audit(State::from_environment()?.database),
        filter: Filter {
            kinds: arguments.kind,
            action: arguments.action,
            activation: arguments.activation,
            label: arguments.label,
            since: (arguments.since).unwrap_or_else(|| webhook.as_ref().map_or(0, |_| time::now())),
        },
        settled: 0,
        given: BTreeSet::new(),
        looks: VecDeque::new(),
    };
    let take = async |entries: &[Entry]| {
        let lines: Vec<_> = entries.iter().map(columns).collect();
        let objects: Vec<_> = entries.iter().map(object).collect();
        match arguments.json {
            true => objects.iter().try_for_each(crate::print)?,
            false => lines.iter().try_for_each(crate::print)?,
        }
        if let Some(webhook) = &webhook {
            webhook.post(&objects).await;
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
        () = stop => {}
    }
    reader.audit.0.close().await;
    Ok(ExitCode::SUCCESS)
}

impl Reader {
    async fn look(&mut self, take: &impl AsyncFn(&[Entry]) -> Result<()>) -> Result<()> {
        let (began, mut last) = (Instant::now(), self.settled);
        let old = |&mut (at, _): &mut (Instant, i64)| began - at >= LATEST_COMMIT;
        let newest = self.audit.last_number().await?;
        loop {
            let mut page = self.audit.after(last, &self.filter).await?;
            let Some(end) = page.last() else { break };
            last = end.number;
            page.retain(|entry| self.given.insert(entry.number));
            take(&page).await?;
        }
        while let Some((_, number)) = self.looks.pop_front_if(old) {
            self.settled = number.max(self.settled);
        }
        self.given = self.given.split_off(&(self.settled + 1));
        self.looks.push_back((Instant::now(), newest));
        Ok(())
    }
}

fn object(entry: &Entry) -> Value {
    let mut object = json!(entry.event);
    object["time"] = time::text(entry.happened).into();
    object
}

fn columns(
    Entry {
        happened, event, ..
    }: &Entry,
) -> String {
    let (time, times) = (time::text(*happened), format!("×{}", event.repeats + 1));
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
