//! Event streams.
//!
//! A record waits in a *lane*: one of a few for each stream, consumer and label. Nothing in a lane depends
//! on another, so no label's records order, number or hold up another's. With real Kinesis the records
//! travel there in envelopes, and the workers move them from its shards into the lanes.

pub mod dead_letters;
mod kinesis;
mod lane_context;
mod lanes;
mod put;
mod record;
mod shards;

pub use lane_context::{Delivered, LaneContext};
pub use lanes::{Batch, Retries};
pub use record::{MAX_DATA_BYTES, Record, SHARD};
