//! What `trapeze worker` runs: the delivery of streams and one-way sends, and the steps of workflows.

mod back_off;
pub(crate) mod jobs;
mod pace;
pub(crate) mod queue;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use trapeze_policy::Label;

use crate::invoke::{Caller, Deployment, raises};
use crate::shim::{Services, sends};
use crate::store::history;
use crate::workflows::Machine;
pub use jobs::hand_over;
pub use pace::Pace;

const TIDY_EVERY: Duration = Duration::from_secs(600);

#[derive(Debug)]
pub struct Worker {
    /// Another for each process. Its leases are in this name.
    pub id: String,
    pub caller: Caller,
    pub services: Arc<Services>,
    /// How long after a worker's death the others take over its work.
    pub lease: Duration,
    /// Activations under way at once, for streams and again for workflows. One label gets half.
    pub concurrency: usize,
    pub pace: Pace,
    pub logs_json: bool,
}

impl Worker {
    /// It never returns, and may be dropped at any moment.
    pub async fn run(self, machines: BTreeMap<String, Machine>) {
        // What it had claimed before the application changed. Otherwise the leases run out.
        let _ = hand_over(&self.deployment().database, &self.id).await;
        let worker = Arc::new(self);
        tokio::join!(
            crate::streams::work(worker.clone()),
            crate::workflows::work(worker.clone(), machines),
            sends::work(&worker),
            worker.tidy(),
        );
    }

    pub(crate) fn deployment(&self) -> &Deployment {
        &self.caller.deployment
    }

    /// A line for the operator, if `label` may flow to the log. Its text stays on that line.
    pub(crate) fn note(&self, label: &Label, text: impl Display) {
        if self.deployment().policy.log(label).is_ok() {
            let text = text.to_string().replace(char::is_control, " ");
            crate::log::note(&format!("{text:.2000}"), self.logs_json);
        }
    }

    async fn tidy(&self) {
        loop {
            if let Err(error) = raises::forget_old(&self.deployment().database).await {
                self.note(&Label::public(), error);
            }
            // A failure has just been noted, if it lasts.
            while let Ok(false) = history::forget_some(&self.deployment().database).await {}
            self.collect_blobs().await;
            tokio::time::sleep(TIDY_EVERY).await;
        }
    }
}
