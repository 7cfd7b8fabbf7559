//! Event streams behind the Kinesis API.

use std::sync::Arc;

use crate::aws::json::{JsonError, Request};
use crate::shim::Session;
use crate::worker::Worker;

pub(crate) async fn answer(
    _session: &Arc<Session>,
    request: Request,
) -> Result<serde_json::Value, JsonError> {
    Err(request.unsupported())
}

pub(crate) async fn work(_worker: Arc<Worker>) {}
