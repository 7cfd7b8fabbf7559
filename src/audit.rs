use std::process::ExitCode;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use clap::Args;
use serde_json::json;
use trapeze_adapters::audit::{Audit, Entry, Event};
use trapeze_proxy::State;

#[derive(Args)]
pub struct Arguments {
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub async fn execute(arguments: Arguments) -> Result<ExitCode> {
    let audit = Audit(State::from_environment()?.database);
    let mut page = audit.after(0).await?;
    while let Some(last) = page.last() {
        for entry in &page {
            crate::print(line(entry, arguments.json))?;
        }
        page = audit.after(last.number).await?;
    }
    audit.0.close().await;
    Ok(ExitCode::SUCCESS)
}

fn line(entry: &Entry, as_json: bool) -> String {
    let time = UNIX_EPOCH + Duration::from_millis(entry.happened.unsigned_abs());
    let time = humantime::format_rfc3339_millis(time).to_string();
    if as_json {
        let mut object = json!(entry.event);
        object["time"] = time.into();
        return object.to_string();
    }
    let Event {
        kind,
        action,
        activation,
        from,
        to,
    } = &entry.event;
    let fields = [&time, kind, action, activation, from, to];
    fields
        .map(|field| field.replace(char::is_control, " "))
        .join("\t")
}
