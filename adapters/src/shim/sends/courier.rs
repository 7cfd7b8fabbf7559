//! Makes the sends that an activation has left in the database.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::kept::{self, KeepError, Ledger};
use super::{Head, To};
use crate::clock::{milliseconds, now};
use crate::database::{Database, DatabaseError};
use crate::shim::{Services, Session};
use crate::worker::jobs::{self, Job, Kind, Setback};
use crate::worker::{Worker, queue};
use crate::{http, s3};

const LOOK_EVERY: Duration = Duration::from_secs(10);
/// In an application, a proxy takes only what no worker has taken for this long.
const WORKERS_TURN: Duration = Duration::from_secs(30);
/// A proxy cannot renew it, as it writes nothing after an answer.
const PROXYS_LEASE: Duration = Duration::from_secs(600);
const AFTER_AN_ERROR: Duration = Duration::from_secs(10);

/// A proxy's part. It goes on with an activation's sends until the deadline, when they fall to a worker or
/// to whichever proxy is called next.
#[derive(Debug, Default)]
pub struct Courier {
    ledgers: Vec<Arc<Ledger>>,
    /// By a clock that runs while a container is paused.
    looked: Option<SystemTime>,
    adopted: Option<JoinHandle<()>>,
}

impl Courier {
    /// For an activation that has settled. It waits for the store until `limit`.
    pub async fn take(&mut self, session: &Arc<Session>, limit: Instant) {
        let Some(ledger) = session.sends.ledger.get() else {
            return;
        };
        let database = &session.store().0;
        // On SQLite it could not record what it sends after the answer, and a worker would repeat that.
        let hands_over = session.services().is_in_application() && database.file().is_some();
        if hands_over {
            session.sends.leave_to_others(ledger);
        } else {
            tokio::spawn(stop_at_the_deadline(session.clone(), ledger.clone()));
        }
        ledger.close();
        // It is woken only once what has left is deleted, or a worker would send that again.
        let handing_over = async {
            ledger.tick_off(database).await?;
            if hands_over && !ledger.is_gone() {
                jobs::wake(&mut database.lease().await?, &ledger.job).await?;
            }
            Ok::<_, DatabaseError>(())
        };
        let is_done = matches!(timeout_at(limit, handing_over).await, Ok(Ok(())));
        if !(is_done && hands_over || ledger.is_gone()) {
            self.ledgers.push(ledger.clone());
        }
    }

    /// Deletes what has left since the last answer, and gives `log` the failures.
    pub async fn tick_off(
        &mut self,
        database: &Database,
        log: impl Fn(String),
    ) -> Result<(), DatabaseError> {
        self.ledgers.iter().flat_map(|it| it.notes()).for_each(log);
        while let Some(at) = self.ledgers.iter().position(|it| it.has_news()) {
            self.ledgers[at].tick_off(database).await?;
        }
        // Nothing more happens to one that no send or session holds.
        (self.ledgers).retain(|it| !it.is_gone() && Arc::strong_count(it) > 1);
        Ok(())
    }

    /// Now and then, starts on a job that nobody else is seeing to.
    pub async fn adopt(
        &mut self,
        services: &Arc<Services>,
        action: &str,
    ) -> Result<(), DatabaseError> {
        let age = self.looked.and_then(|at| at.elapsed().ok());
        let is_busy = self.adopted.as_ref().is_some_and(|it| !it.is_finished());
        if is_busy || age.is_some_and(|age| age < LOOK_EVERY) {
            return Ok(());
        }
        self.looked = Some(SystemTime::now());
        let (database, owner) = (&services.store.0, kept::owner(services, action));
        let grace = WORKERS_TURN * u32::from(services.is_in_application());
        let times = (
            now() - milliseconds(grace),
            now() + milliseconds(PROXYS_LEASE),
        );
        let Some(job) = jobs::postpone_one(database, (&owner, Kind::Sends), times).await? else {
            return Ok(());
        };
        // There may be more.
        self.looked = None;
        let (services, ledger) = (services.clone(), Ledger::read(database, job).await?);
        self.ledgers.push(ledger.clone());
        self.adopted = Some(tokio::spawn(async move {
            // The margin is for the send that is then under way.
            let stop = SystemTime::now() + PROXYS_LEASE / 2;
            while SystemTime::now() < stop
                && let Ok(Some(session)) = send_next(&services, &ledger).await
            {
                ledger.take_late_notes(&session);
                ledger.tick_off_if_safe(&services.store.0).await;
            }
        }));
        Ok(())
    }
}

/// Only a pause makes sends last that long. Somebody else may have made them meanwhile.
async fn stop_at_the_deadline(session: Arc<Session>, ledger: Arc<Ledger>) {
    tokio::select! {
        biased;
        () = sleep_until(session.deadline()) => session.sends.leave_to_others(&ledger),
        () = session.sends.ended() => {}
    }
}

/// A worker's part. It never returns.
pub(crate) async fn work(worker: &Arc<Worker>) {
    queue::serve(worker, Kind::Sends, |job| step(worker.clone(), job)).await;
}

async fn step(worker: Arc<Worker>, job: Job) -> Result<(), Setback> {
    let database = &worker.deployment().database;
    let ledger = Ledger::read(database, job.id.clone()).await?;
    loop {
        ledger.tick_off(database).await?;
        let session = match send_next(&worker.services, &ledger).await {
            Ok(Some(session)) => session,
            Ok(None) => return Ok(()),
            // A setback is logged at the job's label, and the send may be from after a raise.
            Err(error) => {
                worker.note(&worker.deployment().policy.top(), error);
                let due = now() + milliseconds(AFTER_AN_ERROR);
                return job.release(job.begin(database).await?, due, &()).await;
            }
        };
        for note in session.take_notes() {
            worker.note(&session.taint(), note);
        }
    }
}

/// Makes one attempt, at the sender's label and under today's policy. Its failure is in the session's notes.
async fn send_next(
    services: &Arc<Services>,
    ledger: &Ledger,
) -> Result<Option<Arc<Session>>, KeepError> {
    let Some(number) = ledger.first_owed() else {
        return Ok(None);
    };
    let session = Session::new(services.clone(), 0);
    if let Some((head, body)) = ledger.open(&services.store.0, number).await? {
        let Head {
            label,
            method,
            headers,
            to,
        } = head;
        let Ok(label) = services.policy.label(&label) else {
            // That a label has been removed is the operator's own doing.
            session.note(&"a one-way send is dropped, as the policy no longer has its label");
            ledger.note_sent(number);
            return Ok(Some(session));
        };
        session.begin(label, Instant::now() + PROXYS_LEASE / 2);
        let head = (method.parse()?, headers.into());
        match to {
            To::Origin {
                is_https,
                authority,
                target,
            } => http::send_again(&session, (is_https, &authority, &target), head, body).await?,
            To::Bucket { name, key, query } => {
                s3::send_again(&session, (&name, &key, &query), head, body).await?;
            }
        }
    }
    ledger.note_sent(number);
    Ok(Some(session))
}
