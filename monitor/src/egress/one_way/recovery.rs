//! Makes the one-way requests that an activation has left in the database.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_common::clock::{milliseconds, now};

use super::request::OneWayRequest;
use super::{follow_up, owner};
use crate::context::{Context, Provenance};
use crate::database::{Database, DatabaseError};
use crate::monitor::Monitor;
use crate::queue::jobs::{self, Job, Kind, RetryableError};
use crate::queue::journal::{Journal, JournalError};
use crate::worker::Worker;

const LOOK_EVERY: Duration = Duration::from_secs(10);
/// In an application, a proxy takes only what no worker has taken for this long.
const WORKERS_TURN: Duration = Duration::from_secs(30);
/// A proxy holds a job that it has adopted for this long. It cannot renew the lease, as it writes nothing
/// after an answer.
const PROXYS_LEASE: Duration = Duration::from_secs(600);
const AFTER_AN_ERROR: Duration = Duration::from_secs(10);

/// A `Recovery` does a proxy's part in sending stored requests. It goes on with an activation's requests
/// until the deadline, when they fall to a worker or to whichever proxy is called next.
#[derive(Debug, Default)]
pub(crate) struct Recovery {
    journals: Vec<Arc<Journal>>,
    /// The proxy last looked for a job to adopt at this time, by a clock that runs while a container is
    /// paused.
    looked: Option<SystemTime>,
    adopted: Option<JoinHandle<()>>,
}

impl Recovery {
    /// Takes over the requests of an activation that has settled. It waits for the store until `limit`.
    pub async fn take(&mut self, cx: &Arc<Context>, limit: Instant) {
        let Some(journal) = cx.one_way.journal.get() else {
            return;
        };
        let database = cx.database();
        // On SQLite it could not record what it sends after the answer, and a worker would repeat that.
        let hands_over = cx.monitor().is_in_application() && database.file().is_some();
        if hands_over {
            cx.one_way.leave_to_others(journal);
        } else {
            tokio::spawn(stop_at_the_deadline(cx.clone(), journal.clone()));
        }
        journal.close();
        // It is woken only once what has left is deleted, or a worker would send that again.
        let handing_over = async {
            journal.delete_sent(database).await?;
            if hands_over && !journal.is_gone() {
                jobs::wake(&mut database.lease().await?, &journal.job).await?;
            }
            Ok::<_, DatabaseError>(())
        };
        let is_done = matches!(timeout_at(limit, handing_over).await, Ok(Ok(())));
        if !(is_done && hands_over || journal.is_gone()) {
            self.journals.push(journal.clone());
        }
    }

    /// Deletes the requests that have left since the last answer, and gives `log` the failures.
    pub async fn delete_sent(
        &mut self,
        database: &Database,
        log: impl Fn(String),
    ) -> Result<(), DatabaseError> {
        self.journals.iter().flat_map(|it| it.notes()).for_each(log);
        while let Some(at) = self.journals.iter().position(|it| it.has_sent_to_delete()) {
            self.journals[at].delete_sent(database).await?;
        }
        // Nothing more happens to a journal that no request or context holds.
        (self.journals).retain(|it| !it.is_gone() && Arc::strong_count(it) > 1);
        Ok(())
    }

    /// Now and then, starts on a job that nobody else is seeing to.
    pub async fn adopt(
        &mut self,
        monitor: &Arc<Monitor>,
        action: &str,
    ) -> Result<(), DatabaseError> {
        let age = self.looked.and_then(|at| at.elapsed().ok());
        let is_busy = self.adopted.as_ref().is_some_and(|it| !it.is_finished());
        if is_busy || age.is_some_and(|age| age < LOOK_EVERY) {
            return Ok(());
        }
        self.looked = Some(SystemTime::now());
        let (database, queue) = (
            monitor.database(),
            Kind::OneWayRequests.queue(&owner(monitor, action)),
        );
        let grace = WORKERS_TURN * u32::from(monitor.is_in_application());
        let (since, until) = (
            now() - milliseconds(grace),
            now() + milliseconds(PROXYS_LEASE),
        );
        let Some(job) = jobs::postpone_one(database, &queue, since, until).await? else {
            return Ok(());
        };
        // There may be more.
        self.looked = None;
        let (monitor, journal) = (monitor.clone(), Journal::read(database, job).await?);
        self.journals.push(journal.clone());
        self.adopted = Some(tokio::spawn(async move {
            // The margin is for the request that is then under way.
            let stop = SystemTime::now() + PROXYS_LEASE / 2;
            while SystemTime::now() < stop
                && let Ok(Some(cx)) = send_next(&monitor, &journal).await
            {
                follow_up(&journal, &cx).await;
            }
        }));
        Ok(())
    }
}

/// Stops the stored requests that are still unsent at the deadline. Only a pause makes them last that long,
/// and somebody else may have made them meanwhile.
async fn stop_at_the_deadline(cx: Arc<Context>, journal: Arc<Journal>) {
    tokio::select! {
        biased;
        () = sleep_until(cx.deadline()) => cx.one_way.leave_to_others(&journal),
        () = cx.one_way.ended() => {}
    }
}

impl Worker {
    /// Makes the requests that activations have left. It never returns.
    pub async fn send_one_way_requests(self: &Arc<Self>) {
        self.serve(Kind::OneWayRequests, |job| step(self.clone(), job))
            .await;
    }
}

async fn step(worker: Arc<Worker>, job: Job) -> Result<(), RetryableError> {
    let database = worker.database();
    let journal = Journal::read(database, job.id.clone()).await?;
    loop {
        journal.delete_sent(database).await?;
        let cx = match send_next(&worker.monitor, &journal).await {
            Ok(Some(cx)) => cx,
            Ok(None) => return Ok(()),
            // A job's error is logged at the job's label, and this request may be from after a raise.
            Err(error) => {
                if worker.policy().may_log_anything() {
                    worker.announce(error);
                }
                let due = now() + milliseconds(AFTER_AN_ERROR);
                return job.release(job.begin(database).await?, due, &()).await;
            }
        };
        for note in cx.take_notes() {
            worker.note(&cx.taint(), note);
        }
    }
}

/// Makes one attempt at the journal's next request, at the sender's label and under today's policy. Its
/// failure is in the context's notes.
async fn send_next(
    monitor: &Arc<Monitor>,
    journal: &Journal,
) -> Result<Option<Arc<Context>>, JournalError> {
    let Some(number) = journal.first_owed() else {
        return Ok(None);
    };
    let cx = Context::new(monitor.clone(), 0);
    if let Some((head, body)) = journal.open(monitor.database(), number).await? {
        if let Ok(label) = monitor.policy.resolve(&head.label) {
            cx.begin(
                Provenance::default(),
                label,
                Instant::now() + PROXYS_LEASE / 2,
            );
            match OneWayRequest::restore(&cx, head, body).await? {
                Ok(request) => {
                    let give_up = request.give_up_time(&cx);
                    request.deliver(&cx, give_up, || {}).await;
                }
                Err(refusal) => cx.note(&refusal),
            }
        } else {
            // That a label has been removed is the operator's own doing.
            cx.note(&"a one-way request is dropped, as the policy no longer has its label");
        }
    }
    journal.note_sent(number);
    Ok(Some(cx))
}
