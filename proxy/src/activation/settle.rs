//! Completes all that an activation owes: its writes, its one-way requests, the audit and the log.

use std::time::Duration;

use serde_json::Value;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};
use trapeze_monitor::activation::{
    Activation, Report, STORE_TIMEOUT, Schedule, Verdict, has_error,
};

use super::{Action, Pipeline};
use crate::error::ActivationError;
use crate::log::{ENDING_NOTE, LogDestination, names_of};
use crate::process::ProcessIo;

/// An answer may wait for the store this long past the activation's deadline, or a tenth of its time if
/// that is less. That is within the margin which the host has left before its own deadline.
const LARGEST_OVERRUN: Duration = Duration::from_millis(100);

/// Settles an activation whose answer waits for that. Its process is left for the caller to discard, so
/// that killing it does not delay the answer.
pub(super) async fn settle(
    pipeline: &mut Pipeline,
    activation: &Activation<'_>,
    ending: LogEnding,
) {
    let (began, deadline) = (activation.began(), activation.deadline());
    let finished = pipeline.launcher.finish(&pipeline.config);
    if let Some(finished) = &finished {
        finished.context.settle(deadline).await;
    }
    let overrun = LARGEST_OVERRUN.min(deadline.saturating_duration_since(began) / 10);
    let due = (deadline + overrun).min(Instant::now() + STORE_TIMEOUT);
    pipeline
        .bookkeeper
        .flush(&pipeline.config.monitor, due, due)
        .await;
    ending.write(finished);
}

/// Kills a raised process at once, and gives the work of settling its activation. That work has until
/// the answer's time, and goes on beyond it only if there is much of it, or a backend is too slow. It ends at a
/// time that does not show which.
pub(super) fn kill_and_settle(
    pipeline: &mut Pipeline,
    schedule: Schedule,
    ending: LogEnding,
) -> impl Future<Output = ()> {
    let Schedule { kill_at, answer_at } = schedule;
    let killed = pipeline.launcher.kill();
    let Pipeline {
        launcher,
        config,
        bookkeeper,
        pacing,
        ..
    } = pipeline;
    let (cleaning, monitor) = (launcher.until_clean(config), &config.monitor);
    let (settled, may_end) = oneshot::channel();
    let storing = async move {
        if let Some(context) = bookkeeper.current.clone() {
            context.settle(kill_at).await;
        }
        let _ = settled.send(());
        let limit = answer_at + STORE_TIMEOUT;
        bookkeeper.flush(monitor, answer_at, limit).await;
    };
    let logging = async move {
        // The log's readers may not learn when the code ended, and may be slow.
        let _ = tokio::join!(may_end, sleep_until(kill_at));
        let _ = spawn_blocking(|| ending.write(killed)).await;
    };
    pacing.hide(schedule, async {
        tokio::join!(biased; storing, logging, cleaning);
    })
}

/// A `LogEnding` is what remains to be written to an activation's log.
pub(super) struct LogEnding {
    note: Option<String>,
    log: LogDestination,
    names: Value,
}

impl LogEnding {
    pub fn new(
        log: LogDestination,
        action: &Action,
        activation: &Activation<'_>,
        verdict: &Verdict<ActivationError>,
    ) -> Self {
        Self {
            note: activation
                .report(verdict)
                .and_then(|it| ending_note(log, it)),
            log,
            names: names_of(&action.profile.name, activation.id()),
        }
    }

    fn write(self, finished: Option<ProcessIo>) {
        match (finished, self.note) {
            (Some(mut finished), note) => {
                finished.complete_log();
                finished.log.end_lines();
                note.into_iter().for_each(|note| finished.log.note(note));
                finished.log.close();
            }
            // No process ever had the request.
            (None, Some(note)) => self.log.note_on(&self.names, note),
            (None, None) => {}
        }
        self.log.end_activation();
    }
}

/// Says how an activation ended. In plain text, an operator hears only of failures.
fn ending_note(log: LogDestination, report: Report<'_, ActivationError>) -> Option<String> {
    if !matches!(log, LogDestination::Developer | LogDestination::Collector) {
        return report.outcome.as_ref().err().map(ActivationError::note);
    }
    let ending = match report.outcome {
        Err(error) => format!("failed: {}", error.note()),
        Ok(result) if has_error(result) => format!("failed: {result:.1000}"),
        Ok(_) => "ok".into(),
    };
    let (from, to) = (report.caller, report.ended_at);
    Some(match from == to {
        true => format!("{ENDING_NOTE}[{to}] {ending}"),
        false => format!("{ENDING_NOTE}[{from} -> {to}] {ending}"),
    })
}
