//! `trapeze stream`: lists, retries or drops a stream's dead letters.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use trapeze_common::clock::format_time;
use trapeze_monitor::State;
use trapeze_monitor::streams::dead_letters::{DeadLetter, DeadLetters};
use trapeze_policy::Policy;

#[derive(Subcommand)]
pub enum Command {
    /// Print the records that could not be delivered, one JSON object a line
    DeadLetters(Stream),
    /// Deliver dead letters again, after the records that wait now
    Retry(Selection),
    /// Delete dead letters
    Drop(Selection),
}

#[derive(Args)]
pub struct Stream {
    /// The application's folder
    app: PathBuf,
    stream: String,
}

#[derive(Args)]
pub struct Selection {
    #[command(flatten)]
    stream: Stream,

    /// As `dead-letters` prints them
    #[arg(required_unless_present = "all", conflicts_with = "all")]
    numbers: Vec<i64>,

    /// Every dead letter of the stream
    #[arg(long)]
    all: bool,
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let (which, mut missing) = match &command {
        Command::DeadLetters(stream) => (stream, Vec::new()),
        Command::Retry(some) | Command::Drop(some) => (&some.stream, some.numbers.clone()),
    };
    let app = trapeze_application::load(&which.app)?;
    let stream = &which.stream;
    let is_declared = app.outline.streams.contains_key(stream);
    ensure!(is_declared, "the application has no stream {stream:?}");
    let deployment = &app.deployment(&State::from_environment()?)?;
    let letters = DeadLetters { deployment, stream };
    let (is_for_all, last) = (missing.is_empty(), letters.last_number().await?);
    let mut page = letters.between(0, last).await?;
    while let Some(end) = page.last() {
        for letter in &page {
            let number = letter.number;
            if !is_for_all && missing.extract_if(.., |it| *it == number).count() == 0 {
                continue;
            }
            let cannot = || format!("the dead letter {number}");
            crate::print(match &command {
                Command::DeadLetters(_) => describe(letter, &app.policy).to_string(),
                Command::Retry(_) => {
                    letters.retry(letter).await.with_context(cannot)?;
                    format!("queued {number}")
                }
                Command::Drop(_) => {
                    letters.discard(letter).await.with_context(cannot)?;
                    format!("dropped {number}")
                }
            })?;
        }
        page = letters.between(end.number, last).await?;
    }
    deployment.database.close().await;
    ensure!(
        missing.is_empty(),
        "{stream} has no dead letters {missing:?}"
    );
    Ok(ExitCode::SUCCESS)
}

/// Describes a dead letter in JSON. The record and the reason are shown only if the log could show them.
fn describe(letter: &DeadLetter, policy: &Policy) -> Value {
    let mut line = json!({
        "number": letter.number,
        "time": format_time(letter.happened),
        "consumer": letter.consumer,
        "label": letter.from.label,
    });
    if policy.may_log_stored(&letter.from.label) {
        (line["reason"], line["record"]) = (letter.reason.as_str().into(), letter.record());
    }
    line
}
