//! How an activation puts records: `PutRecord`, `PutRecords` and `POST /v1/streams/NAME`.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::Method;
use hyper::body::Incoming;
use serde::Deserialize;
use serde_json::{Value, json};
use trapeze_policy::Label;

use super::kinesis::Client;
use super::lanes::{self, Parcel};
use super::record::{MAX_DATA_BYTES, Record, SHARD};
use crate::aws::json::{JsonError, Request};
use crate::shim::{Fault, Reply, Session, read_body};

pub(crate) const PREFIX: &str = "/v1/streams/";
const MAX_RECORDS: usize = 500;
const DEFAULT_KEY: &str = "default";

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

pub(crate) async fn answer(session: &Arc<Session>, request: Request) -> Result<Value, JsonError> {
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
    put(session, stream, records).await?;
    Ok(match &*request.operation {
        "PutRecord" => receipts.pop().unwrap_or_default(),
        _ => json!({ "FailedRecordCount": 0, "Records": receipts }),
    })
}

pub(crate) async fn publish(
    session: &Arc<Session>,
    request: hyper::Request<Incoming>,
) -> Result<Reply, Fault> {
    if request.method() != Method::POST {
        return Err(Fault::Method("POST"));
    }
    let uri = request.uri();
    let stream = crate::shim::decoded(uri.path().strip_prefix(PREFIX).unwrap_or_default());
    let mut key = DEFAULT_KEY.into();
    for (option, value) in url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()) {
        if option != "key" {
            let rule = format!("there is no option {option:?}; there is only key");
            return Err(Fault::Invalid(rule));
        }
        key = value.into_owned();
    }
    let record = Record::new(key, &read_body(request, MAX_DATA_BYTES).await?, 0)?;
    let receipt = json!({ "sequenceNumber": record.sequence_number });
    put(session, stream, vec![record]).await?;
    Ok(Reply::json(&receipt))
}

impl Target {
    fn name(self) -> Result<String, JsonError> {
        let in_arn = || Some(self.stream_arn?.split_once(":stream/")?.1.to_owned());
        let name = self.stream_name.or_else(in_arn);
        name.ok_or_else(|| JsonError::invalid("give a StreamName or a StreamARN"))
    }
}

/// The records get the activation's label, so any label may put them.
async fn put(session: &Arc<Session>, name: String, records: Vec<Record>) -> Result<(), Fault> {
    let work = |session: Arc<Session>, label: Label| async move {
        let deployment = session.deployment()?;
        let streams = &deployment.application.streams;
        let stream = streams.get(&name);
        let stream = stream.ok_or_else(|| Fault::undeclared("stream", &name, streams.keys()))?;
        let from = (&session.standing(label.clone())).into();
        let consumers = stream.consumers.clone();
        let parcel = Parcel {
            from,
            consumers,
            records,
            causes: session.origin().causes_of_its_work(),
        };
        session.admit(&label, parcel.size()).await?;
        if let Some(real) = &stream.kinesis {
            let aws = &session.services().aws;
            let client = Client { aws, real };
            return session.attempt(client.put(deployment, &name, parcel)).await;
        }
        let store = async {
            let mut lease = deployment.database.transaction().await?;
            lanes::append(&mut lease, &deployment.application.name, &name, &[parcel]).await?;
            Ok::<_, crate::worker::jobs::Setback>(lease.commit().await?)
        };
        session.attempt(store).await
    };
    session.at_a_fixed_label(work).await
}
