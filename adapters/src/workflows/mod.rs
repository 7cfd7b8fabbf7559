//! Workflows in the Amazon States Language, behind the Step Functions API.
//!
//! A run is a tree of *threads*: the machine itself, and each branch of a Parallel or item of a Map. A
//! thread is a job with a label of its own, and takes a *turn* each time that a worker claims it.

mod branches;
mod callbacks;
mod definitions;
mod engine;
mod execution;
mod fork;
mod language;
mod names;
mod run;
mod task;
mod thread;
mod tokens;
mod turn;

use std::sync::Arc;

use serde_json::Value;

use crate::aws::json::{JsonError, Request};
use crate::shim::Session;
pub(crate) use engine::work;
pub use language::Machine;
pub use run::prune_records;

pub(crate) async fn answer(session: &Arc<Session>, request: Request) -> Result<Value, JsonError> {
    match &*request.operation {
        "StartExecution" => execution::start(session, request.parse()?).await,
        "DescribeExecution" => execution::describe(session, request.parse()?).await,
        "GetActivityTask" => {
            let poll = request.parse()?;
            drop(request);
            callbacks::take_task(session, poll).await
        }
        "SendTaskSuccess" => callbacks::succeed(session, request.parse()?).await,
        "SendTaskFailure" => callbacks::fail(session, request.parse()?).await,
        "SendTaskHeartbeat" => callbacks::beat(session, request.parse()?).await,
        _ => Err(request.unsupported()),
    }
}
