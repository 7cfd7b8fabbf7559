//! A client of a real Kinesis stream. All that it puts there is sealed.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use trapeze_policy::StoredLabel;

use super::lanes::RecordGroup;
use super::record::Record;
use crate::application::Kinesis;
use crate::clients::aws::{self, Aws, AwsError, Refusal, Service};
use crate::deployment::Deployment;
use crate::keys::envelope::Destination;

/// A record's envelope lasts this long, which is the longest that Kinesis keeps a record.
const LIFETIME: Duration = Duration::from_secs(366 * 24 * 3600);
/// One group of records takes at most this many bytes. Sealed, this much is still under Kinesis's megabyte.
const MAX_GROUP_BYTES: usize = 720 * 1024;
/// One request carries at most this much data, counted in base64, which keeps it under Kinesis's 5 MB.
const MAX_REQUEST_BYTES: usize = 5 << 20;
const ATTEMPTS: u32 = 6;

#[derive(Clone, Copy)]
pub(super) struct Client<'a> {
    pub aws: &'a Aws,
    pub real: &'a Kinesis,
}

/// A `KinesisError` says why a call to Kinesis failed. `code` is the `__type`, if the error is Kinesis's own.
#[derive(Debug, thiserror::Error)]
#[error("Kinesis: {text}")]
pub(super) struct KinesisError {
    pub code: String,
    text: String,
}

impl KinesisError {
    fn other(cause: impl std::fmt::Display) -> Self {
        Self {
            code: String::new(),
            text: cause.to_string(),
        }
    }
}

impl From<AwsError> for KinesisError {
    fn from(error: AwsError) -> Self {
        Self::other(error)
    }
}

impl Client<'_> {
    pub async fn call(&self, operation: &str, input: &Value) -> Result<Value, KinesisError> {
        let service = Service {
            name: "kinesis",
            endpoint: self.real.endpoint.as_deref(),
            region: self.real.region.as_deref(),
        };
        let target = format!("Kinesis_20131202.{operation}");
        let answer = self.aws.call_json(service, &target, input).await?;
        answer.map_err(|Refusal { code, message }| KinesisError {
            text: format!("{operation}: {code}: {message}"),
            code,
        })
    }

    /// Seals the records and puts them on the stream. Kinesis keeps no order within a request, so none has
    /// two entries with one key.
    pub async fn put(
        &self,
        deployment: &Deployment,
        stream: &str,
        group: RecordGroup,
    ) -> Result<(), KinesisError> {
        let destination = Destination::Stream(&deployment.application.name, stream);
        let mut waiting = BTreeMap::<u16, VecDeque<String>>::new();
        for (key, records) in split(group.records, &group.from.label) {
            let (from, consumers) = (group.from.clone(), group.consumers.clone());
            let sealed = (deployment.keys).seal(
                destination,
                LIFETIME,
                &RecordGroup {
                    from,
                    consumers,
                    records,
                    causes: group.causes.clone(),
                },
            );
            let data = BASE64_STANDARD.encode(sealed.map_err(KinesisError::other)?);
            waiting.entry(key).or_default().push_back(data);
        }
        let mut failures = 0;
        while !waiting.is_empty() {
            if let Some(code) = self.put_firsts(&mut waiting).await? {
                failures += 1;
                if failures == ATTEMPTS {
                    return Err(KinesisError::other(format_args!("PutRecords: {code}")));
                }
                tokio::time::sleep(aws::BACK_OFF.wait(failures - 1)).await;
            }
            waiting.retain(|_, rest| !rest.is_empty());
        }
        Ok(())
    }

    /// Sends the first entry of each key. Removes those that Kinesis accepts, and returns the error code of
    /// any other.
    async fn put_firsts(
        &self,
        waiting: &mut BTreeMap<u16, VecDeque<String>>,
    ) -> Result<Option<String>, KinesisError> {
        let mut bytes = 0;
        let firsts = waiting.iter().map_while(|(key, all)| {
            let data = all.front()?;
            bytes += data.len();
            let entry = || json!({ "PartitionKey": format!("{key:04x}"), "Data": data });
            (bytes <= MAX_REQUEST_BYTES).then(entry)
        });
        let entries: Vec<Value> = firsts.collect();
        let sent = entries.len();
        let input = json!({ "StreamName": self.real.stream, "Records": entries });
        let output = self.call("PutRecords", &input).await?;
        let mut refusal = None;
        for (index, all) in waiting.values_mut().take(sent).enumerate() {
            let receipt = &output["Records"][index];
            match receipt["SequenceNumber"].as_str() {
                Some(_) => drop(all.pop_front()),
                None => refusal = Some(receipt["ErrorCode"].to_string()),
            }
        }
        Ok(refusal)
    }
}

/// Splits records into parts, each of which has one partition key on Kinesis and fits in one of its records.
fn split(records: Vec<Record>, label: &StoredLabel) -> impl Iterator<Item = (u16, Vec<Record>)> {
    let mut parts = BTreeMap::<u16, Vec<(usize, Vec<Record>)>>::new();
    for record in records {
        let same_key = parts.entry(record.key_hash(label)).or_default();
        match same_key.last_mut() {
            Some((bytes, part)) if *bytes + record.size() <= MAX_GROUP_BYTES => {
                *bytes += record.size();
                part.push(record);
            }
            _ => same_key.push((record.size(), vec![record])),
        }
    }
    (parts.into_iter()).flat_map(|(key, all)| all.into_iter().map(move |(_, part)| (key, part)))
}
