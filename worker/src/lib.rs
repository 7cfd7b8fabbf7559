//! What `trapeze worker` runs: the delivery of streams, the steps of workflows, and schedules.
//!
//! This crate names no label. The monitor claims each job, and hands it over as a context that acts at
//! that job's label.

mod streams;
mod workflows;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use trapeze_monitor_api::jobs::Worker;
use trapeze_states::Machine;

const TIDY_EVERY: Duration = Duration::from_secs(600);

/// Does all of a worker's work. It never returns, and may be dropped at any moment.
pub async fn run(worker: Arc<Worker>, machines: BTreeMap<String, Machine>) {
    // It may have claimed some jobs before the application changed.
    worker.release_claims().await;
    let tidying = async {
        loop {
            worker.tidy().await;
            tokio::time::sleep(TIDY_EVERY).await;
        }
    };
    tokio::join!(
        worker.serve_lanes(streams::deliver),
        worker.read_kinesis(),
        worker.serve_threads(machines, workflows::take_turn),
        worker.serve_schedules(),
        worker.send_one_way_requests(),
        tidying,
    );
}
