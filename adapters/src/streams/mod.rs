//! Event streams behind the Kinesis API.
//!
//! A record waits in a *lane*: one of a few for each stream, consumer and label. Nothing in a lane depends
//! on another, so no label's records order, number or hold up another's. With real Kinesis the records
//! travel there in envelopes, and the workers move them from its shards into the lanes.

mod api;
pub mod dead_letters;
mod delivery;
mod kinesis;
mod lanes;
mod record;
mod shards;

use std::sync::Arc;

pub(crate) use api::{PREFIX, answer, publish};

use crate::worker::{Worker, jobs::Kind, queue};

pub(crate) async fn work(worker: Arc<Worker>) {
    let deliver = |job| delivery::step(worker.clone(), job);
    tokio::join!(
        queue::serve(&worker, Kind::Lanes, deliver),
        shards::work(&worker)
    );
}
