//! Kinesis's `PutRecord` and `PutRecords`.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};
use trapeze_monitor_api::streams::{Record, SHARD};
use trapeze_monitor_api::{Context, Fault};

use super::json::{JsonError, Request};

const MAX_RECORDS: usize = 500;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Target {
    stream_name: Option<String>,
    #[serde(rename = "StreamARN")]
    stream_arn: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Entry {
    data: String,
    partition_key: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Entries {
    records: Vec<Entry>,
}

pub(super) async fn answer(cx: &Arc<Context>, request: Request) -> Result<Value, JsonError> {
    let entries = match &*request.operation {
        "PutRecord" => vec![request.parse::<Entry>()?],
        "PutRecords" => request.parse::<Entries>()?.records,
        _ => return Err(request.unsupported()),
    };
    if !(1..=MAX_RECORDS).contains(&entries.len()) {
        let rule = format!("PutRecords takes 1 to {MAX_RECORDS} records");
        return Err(JsonError::invalid(rule));
    }
    let stream = request.parse::<Target>()?.name()?;
    let records = entries.into_iter().enumerate().map(|(index, entry)| {
        let data = BASE64_STANDARD.decode(entry.data);
        let data = data.map_err(|_| Fault::Invalid("a record's Data is not base64".into()))?;
        Record::new(entry.partition_key, &data, index)
    });
    let records = records.collect::<Result<Vec<_>, _>>()?;
    let receipt = |it: &Record| json!({ "SequenceNumber": it.sequence_number, "ShardId": SHARD });
    let mut receipts: Vec<Value> = records.iter().map(receipt).collect();
    cx.put_records(stream, records).await?;
    Ok(match &*request.operation {
        "PutRecord" => receipts.pop().unwrap_or_default(),
        _ => json!({ "FailedRecordCount": 0, "Records": receipts }),
    })
}

impl Target {
    fn name(self) -> Result<String, JsonError> {
        let in_arn = || Some(self.stream_arn?.split_once(":stream/")?.1.to_owned());
        let name = self.stream_name.or_else(in_arn);
        name.ok_or_else(|| JsonError::invalid("give a StreamName or a StreamARN"))
    }
}
