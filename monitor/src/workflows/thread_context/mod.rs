//! A thread that a worker has claimed for one turn. The worker says what the machine does next, and this
//! keeps the thread's label right, and saves all that the turn did in one transaction.

mod forks;
mod tasks;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use trapeze_common::clock::now;
use trapeze_common::random::random_id;
use trapeze_policy::SecurityContext;
use trapeze_states::Machine;

use super::definitions::Definitions;
use super::run::{self, Run};
use super::thread::{End, Position, Thread};
use super::{branches, tokens};
use crate::database::ConnectionLease;
use crate::queue::jobs::{self, Job, Kind, NEVER, RetryableError};
use crate::worker::Worker;
pub use forks::{Branches, NewBranch};
pub use tasks::Handler;

pub struct ThreadContext {
    worker: Arc<Worker>,
    job: Job,
    run: Run,
    machine: Arc<Machine>,
    thread: Thread,
    /// This holds the thread's stored security context, as the policy reads it.
    context: SecurityContext,
    /// The thread may use only the token with this id. The worker cannot choose it, so it cannot reach
    /// another thread's.
    token_id: Option<String>,
    /// This stays set if the worker stops waiting for a task, whose label is then unknown.
    is_in_a_task: bool,
    effects: Effects,
}

/// `Effects` holds what a turn leaves for its transaction.
#[derive(Debug, Default)]
struct Effects {
    has_joined: bool,
    branches: Vec<Thread>,
    spent_token: Option<String>,
    new_token: Option<tokens::New>,
}

/// A `Pause` says how a turn ends.
#[derive(Debug)]
pub enum Pause {
    /// The thread goes on at this time, or when it is woken.
    Until(i64),
    Ended(End),
}

/// An `Execution` holds what a run was started with.
#[derive(Debug)]
pub struct Execution<'a> {
    pub name: &'a str,
    /// The run's input is JSON text.
    pub input: &'a str,
    /// The run started at this time, in milliseconds since 1970.
    pub started: i64,
}

impl Worker {
    /// Claims each thread that is due, and gives it to `take_turn`. New runs get their definitions from
    /// `machines`. This never returns.
    pub async fn serve_threads<Turn>(
        self: &Arc<Self>,
        machines: BTreeMap<String, Machine>,
        take_turn: fn(ThreadContext) -> Turn,
    ) where
        Turn: Future<Output = Result<(), RetryableError>> + Send + 'static,
    {
        let definitions = Arc::new(Definitions::new(machines));
        let step = |job| {
            let opening = ThreadContext::open(self.clone(), definitions.clone(), job);
            async move {
                match opening.await? {
                    Some(thread) => take_turn(thread).await,
                    None => Ok(()),
                }
            }
        };
        self.serve(Kind::Threads, step).await;
    }
}

impl ThreadContext {
    /// Loads a claimed thread. A run's first claim only pins its definition, so that this is saved before any
    /// task runs.
    async fn open(
        worker: Arc<Worker>,
        definitions: Arc<Definitions>,
        job: Job,
    ) -> Result<Option<Self>, RetryableError> {
        let (database, mut thread) = (worker.database(), job.memo::<Thread>()?);
        let run = Run::load(worker.deployment(), &thread.run).await?;
        let context = worker.policy().resolve_context(&thread.context)?;
        let Some(digest) = &thread.definition else {
            let digest = definitions.pin(database, &run.workflow).await?;
            thread.position.state = definitions.get(database, &digest).await?.start.clone();
            thread.position.data = serde_json::from_str(&run.input)?;
            thread.definition = Some(digest);
            job.release(job.begin(database).await?, now(), &thread)
                .await?;
            return Ok(None);
        };
        Ok(Some(Self {
            machine: definitions.get(database, digest).await?,
            token_id: thread.position.awaited_token().cloned(),
            worker,
            job,
            run,
            thread,
            context,
            is_in_a_task: false,
            effects: Effects::default(),
        }))
    }

    pub fn machine(&self) -> Arc<Machine> {
        self.machine.clone()
    }

    pub fn workflow(&self) -> &str {
        &self.run.workflow
    }

    /// Returns the time at which the run times out, in milliseconds since 1970.
    pub fn deadline(&self) -> i64 {
        (self.machine.timeout).map_or(NEVER, |timeout| self.run.started + timeout)
    }

    /// Returns what the run was started with. Below the label that started the run, a thread learns nothing
    /// of the execution.
    pub fn execution(&self) -> Option<Execution<'_>> {
        let (policy, run) = (self.worker.policy(), &self.run);
        policy
            .may_recall(&self.context.label, &run.label)
            .then_some(Execution {
                name: &run.name,
                input: &run.input,
                started: run.started,
            })
    }

    pub fn position(&self) -> &Position {
        &self.thread.position
    }

    pub fn position_mut(&mut self) -> &mut Position {
        &mut self.thread.position
    }

    /// Saves the turn, and gives the thread up.
    pub async fn save(mut self, pause: Pause) -> Result<(), RetryableError> {
        if self.is_in_a_task {
            return Err(RetryableError::other(
                "a thread has not waited for its task",
            ));
        }
        // The next turn takes its token from the saved phase.
        let awaited = self.thread.position.awaited_token();
        if matches!(pause, Pause::Until(_))
            && awaited.is_some()
            && awaited != self.token_id.as_ref()
        {
            return Err(RetryableError::other(
                "a thread waits for a token that is not its own",
            ));
        }
        self.job.label = self.thread.context.label.clone();
        let (job, thread, database) = (&self.job, &self.thread, self.worker.database());
        match (pause, thread.ancestry.last()) {
            (Pause::Until(due), _) => {
                let mut lease = database.transaction().await?;
                self.save_effects(&mut lease).await?;
                job.release(lease, due, thread).await
            }
            (Pause::Ended(end), Some(link)) => {
                let mut lease = database.transaction().await?;
                self.save_effects(&mut lease).await?;
                branches::end(&mut lease, thread, link, &end).await?;
                job.finish(lease).await
            }
            (Pause::Ended(end), None) => self.end_run(end).await,
        }
    }

    async fn end_run(&self, end: End) -> Result<(), RetryableError> {
        let (worker, run, label) = (&self.worker, &self.run, &self.context.label);
        let key = run.key(worker.deployment());
        let mut locked = worker.monitor.store.lock(&key).await?;
        self.save_effects(&mut locked.lease).await?;
        jobs::remove(&mut locked.lease, &self.job.id).await?;
        let report = report(run, &end);
        (run.end(worker.deployment(), locked, &self.thread.run, label, end)).await?;
        if let Some(text) = report {
            worker.note(&worker.policy().end_of_run(&run.label, label)?, text);
        }
        Ok(())
    }

    /// Does the first part of a turn's transaction.
    async fn save_effects(&self, lease: &mut ConnectionLease<'_>) -> Result<(), RetryableError> {
        let effects = &self.effects;
        run::lock(lease, &self.thread.run).await?;
        self.job.hold(lease).await?;
        if effects.has_joined {
            branches::remove_all(lease, &self.job.id).await?;
        }
        for branch in &effects.branches {
            let id = random_id().map_err(RetryableError::other)?;
            branch.add_job(lease, self.worker.deployment(), &id).await?;
            branches::add(lease, &id, branch).await?;
        }
        if let Some(id) = &effects.spent_token {
            tokens::remove(lease, id).await?;
        }
        if let Some(token) = &effects.new_token {
            tokens::add(lease, token).await?;
        }
        branches::free_slots(
            lease,
            self.worker.policy(),
            &self.thread,
            &self.context.label,
        )
        .await
    }

    fn move_to(&mut self, to: SecurityContext) {
        if !self.worker.policy().may_log(&to.label) {
            self.job.is_hidden.store(true, Ordering::Relaxed);
        }
        self.thread
            .move_to(self.worker.policy(), &self.context.label, &to);
        (self.context, self.token_id) = (to, None);
    }
}

/// Returns the log's line about a run that has not succeeded.
fn report(run: &Run, end: &End) -> Option<String> {
    let what = match end {
        End::Succeeded(_) => return None,
        End::Stopped => "timed out".into(),
        End::Failed(failure) => {
            let parts = [&failure.error, &failure.cause].map(Option::as_deref);
            format!(
                "failed: {}",
                parts.into_iter().flatten().collect::<Vec<_>>().join(": ")
            )
        }
    };
    Some(format!(
        "the run {:?} of {} has {what}",
        run.name, run.workflow
    ))
}

opaque_debug!(ThreadContext);
