//! Moves records from the shards of real Kinesis streams into the lanes.
//!
//! A shard's checkpoint is saved in the transaction that stores its records. It is read only after its
//! parents have been read to their ends, which keeps each key's order through resharding.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use trapeze_common::back_off::BackOff;
use trapeze_policy::SecurityContext;

use super::dead_letters::{self, NewDeadLetter};
use super::kinesis::{Client, KinesisError};
use super::lanes;
use crate::database::ConnectionLease;
use crate::ids::stable_id;
use crate::queue::jobs::{self, Job, Kind, NEVER, New, RetryableError};
use crate::worker::Worker;
use trapeze_common::clock::now;

/// Reads of a shard are this many milliseconds apart. Kinesis allows five reads of a shard each second.
const BETWEEN_READS: i64 = 200;
const BETWEEN_EMPTY_READS: i64 = 500;
const BETWEEN_LISTINGS: i64 = 60_000;
const RECORDS_PER_READ: u32 = 1000;

#[derive(Debug, Serialize, Deserialize)]
struct Memo {
    stream: String,
    /// Kinesis knows the stream by this name.
    real: String,
    work: Work,
}

#[derive(Debug, Serialize, Deserialize)]
enum Work {
    /// The job lists the stream's shards. This holds the jobs of those that Kinesis last listed.
    List(Vec<String>),
    Read(Reading),
    ReadToItsEnd,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Reading {
    shard: String,
    /// The last record that is stored has this sequence number.
    checkpoint: Option<String>,
    iterator: Option<String>,
}

#[derive(Clone, Copy)]
struct Names<'a> {
    application: &'a str,
    stream: &'a str,
    /// Kinesis knows the stream by this name.
    real: &'a str,
}

impl Names<'_> {
    fn listing_job(self) -> String {
        stable_id(&[self.application, self.stream, self.real])
    }
}

struct Reader<'a> {
    worker: &'a Worker,
    client: Client<'a>,
    job: &'a Job,
    stream: &'a str,
}

impl From<KinesisError> for RetryableError {
    fn from(error: KinesisError) -> Self {
        Self::other(error)
    }
}

impl Worker {
    /// Reads the application's real Kinesis streams. If it has any, this never returns.
    pub async fn read_kinesis(self: &Arc<Self>) {
        let streams = &self.deployment().application.streams;
        if streams.values().all(|stream| stream.kinesis.is_none()) {
            return;
        }
        let mut waits = BackOff::new(Duration::from_secs(1), Duration::from_secs(30)).waits();
        while let Err(error) = begin_listings(self).await {
            self.announce(error);
            tokio::time::sleep(waits.next_wait()).await;
        }
        self.serve(Kind::Shards, |job| step(self.clone(), job))
            .await;
    }
}

async fn begin_listings(worker: &Worker) -> Result<(), RetryableError> {
    let deployment = worker.deployment();
    let application = &deployment.application.name;
    for (name, stream) in &deployment.application.streams {
        let Some(real) = &stream.kinesis else {
            continue;
        };
        let of = Names {
            application,
            stream: name,
            real: &real.stream,
        };
        let id = of.listing_job();
        let mut lease = deployment.database.transaction().await?;
        ensure(&mut lease, &id, of, Work::List(Vec::new())).await?;
        jobs::wake(&mut lease, &id).await?;
        lease.commit().await?;
    }
    Ok(())
}

async fn ensure(
    lease: &mut ConnectionLease<'_>,
    id: &str,
    Names {
        application,
        stream,
        real,
    }: Names<'_>,
    work: Work,
) -> Result<(), RetryableError> {
    let memo = &Memo {
        stream: stream.into(),
        real: real.into(),
        work,
    };
    // Each job counts as a label of its own would, as it serves them all.
    let job = New {
        id,
        application,
        kind: Kind::Shards,
        label: &id.to_owned().into(),
        memo,
    };
    jobs::ensure(lease, job).await
}

async fn step(worker: Arc<Worker>, job: Job) -> Result<(), RetryableError> {
    let Memo { stream, real, work } = job.memo()?;
    let declared = worker.deployment().application.streams.get(&stream);
    let kinesis = declared.and_then(|declared| declared.kinesis.as_ref());
    let Some(kinesis) = kinesis.filter(|kinesis| kinesis.stream == real) else {
        // The checkpoint is kept, for a manifest that names the stream again.
        let lease = job.begin(&worker.deployment().database).await?;
        let memo = Memo { stream, real, work };
        return job.release(lease, now() + BETWEEN_LISTINGS, &memo).await;
    };
    let reader = Reader {
        worker: &worker,
        client: Client {
            aws: &worker.monitor.aws,
            real: kinesis,
        },
        job: &job,
        stream: &stream,
    };
    let (lease, due, work) = match work {
        Work::List(earlier) => reader.list(earlier).await?,
        Work::Read(reading) => reader.read(reading).await?,
        Work::ReadToItsEnd => (reader.begin().await?, NEVER, work),
    };
    let stream = stream.clone();
    job.release(lease, due, &Memo { stream, real, work }).await
}

/// Returns a list from Kinesis's answer. A missing one must not pass for the end of a shard, or for a stream
/// with none.
fn list<'a>(output: &'a Value, name: &str) -> Result<&'a Vec<Value>, RetryableError> {
    let missing = || RetryableError::other(format!("Kinesis answered without {name}"));
    output[name].as_array().ok_or_else(missing)
}

impl<'a> Reader<'a> {
    fn names(&self) -> Names<'a> {
        Names {
            application: &self.worker.deployment().application.name,
            stream: self.stream,
            real: &self.client.real.stream,
        }
    }

    async fn begin(&self) -> Result<ConnectionLease<'a>, RetryableError> {
        self.job.begin(&self.worker.deployment().database).await
    }

    async fn list(
        &self,
        earlier: Vec<String>,
    ) -> Result<(ConnectionLease<'a>, i64, Work), RetryableError> {
        let (names, shards) = (self.names(), self.shards().await?);
        // A stream that is made again has the same shard ids, and other numbers.
        let job_of = |shard: &Value| {
            let first = &shard["SequenceNumberRange"]["StartingSequenceNumber"];
            let [id, first] = [&shard["ShardId"], first].map(|it| it.as_str().unwrap_or_default());
            stable_id(&[names.application, names.stream, names.real, id, first])
        };
        let listed: Vec<String> = shards.iter().map(job_of).collect();
        let mut lease = self.begin().await?;
        let (mut unfinished, mut new) = (Vec::new(), Vec::new());
        for (shard, id) in shards.iter().zip(&listed) {
            match jobs::memo_of::<Memo>(&mut lease, id)
                .await?
                .map(|it| it.work)
            {
                Some(Work::ReadToItsEnd) => continue,
                Some(_) => {}
                None => new.push((shard, id)),
            }
            unfinished.push(&shard["ShardId"]);
        }
        for (shard, id) in new {
            let parents = [&shard["ParentShardId"], &shard["AdjacentParentShardId"]];
            if !parents.iter().any(|parent| unfinished.contains(parent)) {
                let reading = Reading {
                    shard: shard["ShardId"].as_str().unwrap_or_default().into(),
                    ..Reading::default()
                };
                ensure(&mut lease, id, names, Work::Read(reading)).await?;
            }
        }
        for gone in earlier.iter().filter(|id| !listed.contains(id)) {
            jobs::remove(&mut lease, gone).await?;
        }
        Ok((lease, now() + BETWEEN_LISTINGS, Work::List(listed)))
    }

    async fn shards(&self) -> Result<Vec<Value>, RetryableError> {
        let (mut shards, mut input) = (Vec::new(), json!({ "StreamName": self.names().real }));
        loop {
            let output = self.client.call("ListShards", &input).await?;
            shards.extend_from_slice(list(&output, "Shards")?);
            match output["NextToken"].as_str() {
                Some(token) => input = json!({ "NextToken": token }),
                None => return Ok(shards),
            }
        }
    }

    async fn read(
        &self,
        mut reading: Reading,
    ) -> Result<(ConnectionLease<'a>, i64, Work), RetryableError> {
        let output = self.next_records(&reading).await?;
        let records = list(&output, "Records")?;
        let mut lease = self.begin().await?;
        self.store(&mut lease, records).await?;
        let Some(iterator) = output["NextShardIterator"].as_str() else {
            jobs::wake(&mut lease, &self.names().listing_job()).await?;
            return Ok((lease, NEVER, Work::ReadToItsEnd));
        };
        reading.iterator = Some(iterator.into());
        if let Some(last) = records.last().and_then(|it| it["SequenceNumber"].as_str()) {
            reading.checkpoint = Some(last.into());
        }
        let is_idle = records.is_empty() && output["MillisBehindLatest"].as_u64().unwrap_or(0) == 0;
        let pause = if is_idle {
            BETWEEN_EMPTY_READS
        } else {
            BETWEEN_READS
        };
        Ok((lease, now() + pause, Work::Read(reading)))
    }

    async fn next_records(&self, reading: &Reading) -> Result<Value, KinesisError> {
        let get = async |iterator: &Value| {
            let input = json!({ "ShardIterator": iterator, "Limit": RECORDS_PER_READ });
            self.client.call("GetRecords", &input).await
        };
        if let Some(iterator) = &reading.iterator {
            match get(&iterator.as_str().into()).await {
                Err(error) if error.code == "ExpiredIteratorException" => {}
                outcome => return outcome,
            }
        }
        let mut input = json!({
            "StreamName": self.names().real,
            "ShardId": reading.shard,
            "ShardIteratorType": "TRIM_HORIZON",
        });
        if let Some(checkpoint) = &reading.checkpoint {
            input["ShardIteratorType"] = "AFTER_SEQUENCE_NUMBER".into();
            input["StartingSequenceNumber"] = checkpoint.as_str().into();
        }
        get(&self.client.call("GetShardIterator", &input).await?["ShardIterator"]).await
    }

    async fn store(
        &self,
        lease: &mut ConnectionLease<'_>,
        records: &[Value],
    ) -> Result<(), RetryableError> {
        let Names {
            application,
            stream,
            ..
        } = self.names();
        let mut groups = Vec::new();
        for record in records {
            let data = BASE64_STANDARD.decode(record["Data"].as_str().unwrap_or_default());
            let data =
                data.map_err(|_| RetryableError::other("Kinesis gave data that is not base64"))?;
            match dead_letters::open(self.worker.deployment(), stream, &data) {
                Ok(group) => groups.push(group),
                Err(reason) => {
                    let letter = NewDeadLetter {
                        stream,
                        consumer: "",
                        from: &(&SecurityContext::unlabelled()).into(),
                        reason: &reason.to_string(),
                        record: &data,
                    };
                    dead_letters::add(lease, application, letter).await?;
                    let text = format!("{stream}: {reason}; it is a dead letter now");
                    self.worker.announce(text);
                }
            }
        }
        lanes::append(lease, application, stream, &groups).await
    }
}
