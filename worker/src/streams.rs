//! Gives a lane's first records to its consumer, and decides what follows a failure.

use std::time::Duration;

use serde_json::{Value, json};
use trapeze_common::back_off::BackOff;
use trapeze_monitor_api::calls::{Ending, Outcome};
use trapeze_monitor_api::jobs::{Batch, Delivered, LaneContext, Retries, RetryableError};
use trapeze_monitor_api::streams::{Record, SHARD};

const LONGEST_WAIT: Duration = Duration::from_secs(3600);

enum Verdict {
    Delivered,
    /// The record at this index is the first that failed. The consumer has named it, or it was alone in its
    /// batch.
    FailedAt(usize),
    FailedSomewhere,
}

pub(crate) async fn deliver(lane: LaneContext) -> Result<(), RetryableError> {
    let (stream, mut retries) = (lane.stream(), lane.retries());
    // Halving finds the record at fault.
    let size = match retries.suspects {
        0 => stream.batch_size as usize,
        suspects => suspects.div_ceil(2),
    };
    let batch = lane.first(size).await?;
    if batch.records.is_empty() {
        return lane.commit(&batch, Delivered::default(), retries).await;
    }
    let events: Value = (batch.records.iter().map(|it| event(it, lane.stream_name()))).collect();
    let payload = serde_json::value::to_raw_value(&json!({ "Records": events }))?;
    let outcome = lane.call_consumer(&batch, &payload).await?;
    if outcome.activation.is_none() {
        // This may be a gateway's error, which is not the record's fault.
        return Err(RetryableError::other(outcome.error_text()));
    }
    let mut delivered = Delivered {
        count: Verdict::of(&outcome, &batch).apply(&mut retries, batch.records.len()),
        ..Delivered::default()
    };
    if retries.failures >= stream.attempts {
        (delivered.dead_letter, retries) = (Some(reason(&outcome)), Retries::default());
    }
    if let Some(earlier) = retries.failures.checked_sub(1) {
        delivered.wait = BackOff::new(stream.retry_wait, LONGEST_WAIT).wait(earlier);
    }
    lane.commit(&batch, delivered, retries).await
}

/// Makes one of the `Records` that Lambda would pass.
fn event(record: &Record, stream: &str) -> Value {
    let mut kinesis = json!(record);
    kinesis["kinesisSchemaVersion"] = "1.0".into();
    json!({
        "kinesis": kinesis,
        "eventSource": "aws:kinesis",
        "eventVersion": "1.0",
        "eventID": format!("{SHARD}:{}", record.sequence_number),
        "eventName": "aws:kinesis:record",
        "awsRegion": "us-east-1",
        "eventSourceARN": format!("arn:aws:kinesis:us-east-1:000000000000:stream/{stream}"),
    })
}

impl Verdict {
    /// Counts the failure, if any, and says how many of the `sent` records are delivered.
    fn apply(self, retries: &mut Retries, sent: usize) -> usize {
        match self {
            Self::Delivered => {
                (retries.suspects, retries.failures) = (retries.suspects.saturating_sub(sent), 0);
                sent
            }
            Self::FailedAt(index) => {
                let earlier = if index == 0 { retries.failures } else { 0 };
                (retries.suspects, retries.failures) = (1, earlier + 1);
                index
            }
            Self::FailedSomewhere => {
                retries.suspects = sent;
                0
            }
        }
    }

    /// Judges a batch by its consumer's outcome. A result may list `batchItemFailures`, as on Lambda.
    fn of(outcome: &Outcome, batch: &Batch) -> Self {
        let somewhere = match batch.records.len() {
            1 => Self::FailedAt(0),
            _ => Self::FailedSomewhere,
        };
        if outcome.ending != Some(Ending::Succeeded) {
            return somewhere;
        }
        let items = match trapeze_common::json::field(outcome.result.get(), "batchItemFailures") {
            Ok(Value::Null) => return Self::Delivered,
            Ok(Value::Array(items)) => items,
            _ => return somewhere,
        };
        let index = |item: &Value| {
            let mut records = batch.records.iter();
            records.position(|record| item["itemIdentifier"] == *record.sequence_number)
        };
        match items.iter().map(index).min() {
            None => Self::Delivered,
            Some(Some(first)) => Self::FailedAt(first),
            Some(None) => somewhere,
        }
    }
}

fn reason(outcome: &Outcome) -> String {
    match outcome.ending {
        Some(Ending::Succeeded) => "the consumer listed it in batchItemFailures".into(),
        _ => outcome.error_text(),
    }
}
