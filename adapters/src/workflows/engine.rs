//! A worker's part: gives a claimed thread its turn, and saves all that the turn did in one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::definitions::Definitions;
use super::run::{self, Run};
use super::thread::{End, Thread};
use super::turn::{Effects, Pause, Turn};
use super::{Machine, branches, tokens};
use crate::clock::now;
use crate::database::Lease;
use crate::invoke::Deployment;
use crate::random::random_id;
use crate::store::Store;
use crate::worker::jobs::{self, Job, Kind, New, Setback};
use crate::worker::{Worker, queue};

pub(crate) async fn work(worker: Arc<Worker>, machines: BTreeMap<String, Machine>) {
    let definitions = Arc::new(Definitions::new(machines));
    let step = |job| step(worker.clone(), definitions.clone(), job);
    queue::serve(&worker, Kind::Threads, step).await;
}

pub(super) async fn add_job(
    lease: &mut Lease<'_>,
    deployment: &Deployment,
    id: &str,
    thread: &Thread,
) -> Result<(), Setback> {
    let job = New {
        id,
        application: &deployment.application.name,
        kind: Kind::Threads,
        label: &thread.standing.label,
        memo: thread,
    };
    jobs::ensure(lease, job).await
}

async fn step(
    worker: Arc<Worker>,
    definitions: Arc<Definitions>,
    mut job: Job,
) -> Result<(), Setback> {
    let (deployment, mut thread) = (worker.deployment(), job.memo::<Thread>()?);
    let (database, run) = (
        &deployment.database,
        Run::load(deployment, &thread.run).await?,
    );
    let Some(digest) = &thread.definition else {
        // Saved before any task runs.
        let digest = definitions.pin(database, &run.workflow).await?;
        thread.state = definitions.get(database, &digest).await?.start.clone();
        (thread.definition, thread.data) = (Some(digest), serde_json::from_str(&run.input)?);
        return job
            .release(job.begin(database).await?, now(), &thread)
            .await;
    };
    let machine = definitions.get(database, digest).await?;
    let mut turn = Turn::new(&worker, &machine, &run, &job.id, thread)?;
    let pause = turn.take().await?;
    let (thread, standing, effects) = (turn.thread, turn.standing, turn.effects);
    job.label = thread.standing.label.clone();

    match (pause, thread.ancestry.last()) {
        (Pause::Until(due), _) => {
            let mut lease = database.transaction().await?;
            save(&mut lease, deployment, (&job, &thread), effects).await?;
            job.release(lease, due, &thread).await
        }
        (Pause::Ended(end), Some(link)) => {
            let mut lease = database.transaction().await?;
            save(&mut lease, deployment, (&job, &thread), effects).await?;
            branches::end(&mut lease, &thread, link, &end).await?;
            job.finish(lease).await
        }
        (Pause::Ended(end), None) => {
            let (store, key) = (Store(database.clone()), run.key(deployment));
            let mut locked = store.lock(&key).await?;
            save(&mut locked.lease, deployment, (&job, &thread), effects).await?;
            jobs::remove(&mut locked.lease, &job.id).await?;
            let report = report(&run, &end);
            (run.end(deployment, locked, (&thread.run, &standing.label), end)).await?;
            let policy = &deployment.policy;
            let label = policy.join(&policy.label(&run.label)?, &standing.label);
            report
                .into_iter()
                .for_each(|text| worker.note(&label, text));
            Ok(())
        }
    }
}

/// The first part of a turn's transaction.
async fn save(
    lease: &mut Lease<'_>,
    deployment: &Deployment,
    (job, thread): (&Job, &Thread),
    effects: Effects,
) -> Result<(), Setback> {
    run::lock(lease, &thread.run).await?;
    job.hold(lease).await?;
    if effects.has_joined {
        branches::remove_all(lease, &job.id).await?;
    }
    for branch in &effects.branches {
        let id = random_id().map_err(Setback::other)?;
        add_job(lease, deployment, &id, branch).await?;
        branches::add(lease, &id, branch).await?;
    }
    if let Some(id) = &effects.spent_token {
        tokens::remove(lease, id).await?;
    }
    if let Some(token) = &effects.new_token {
        tokens::add(lease, token).await?;
    }
    let label = thread.standing.read(&deployment.policy)?.label;
    branches::free_slots(lease, &deployment.policy, thread, &label).await
}

/// For the operator's log.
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
