//! The queue of one-way requests: HTTP requests and writes to external buckets whose replies the code may
//! not read.
//!
//! The code hears at once that a request is accepted, and its caller's answer waits for it. An answer after
//! a raise cannot wait, so from the raise on each request is stored in the database until it has left.

mod recovery;
mod request;

use std::sync::Arc;

use tokio::time::{Instant, timeout};
use trapeze_common::clock::{milliseconds, now};
use trapeze_common::random::random_id;

use crate::context::{Context, Fault};
use crate::ids::stable_id;
use crate::monitor::Monitor;
use crate::queue::journal::Journal;
pub(crate) use recovery::Recovery;
pub(crate) use request::OneWayRequest;

/// A request counts for this much of a quota besides its body.
const HEAD_BYTES: u64 = 1024;

/// Starts the request. No raise may come between the making of its permit and the end of this.
pub(super) async fn accept(cx: &Arc<Context>, request: OneWayRequest) -> Result<(), Fault> {
    let (number, bytes) = (cx.one_way.next_number(), request.size() + HEAD_BYTES);
    let storable = request.storable(&cx.provenance().action);
    let give_up = request.give_up_time(cx);
    if cx.stores_one_way_requests() {
        let journal = make_room(cx, bytes).await?;
        cx.attempt(journal.keep(cx.database(), number, &storable))
            .await?;
    } else {
        cx.one_way.requests().early_bytes += bytes;
    }
    let (own, under_way) = (cx.clone(), cx.one_way.begin());
    let task = tokio::spawn(async move {
        let (_under_way, sender) = (under_way, own.clone());
        request
            .deliver(&own, give_up, move || sender.one_way.note_sent(number))
            .await;
        own.one_way.note_sent(number);
        if let Some(journal) = own.one_way.journal.get() {
            follow_up(journal, &own).await;
        }
    });
    let unsent = (Arc::new(storable), task.abort_handle());
    cx.one_way.requests().unsent.insert(number, unsent);
    Ok(())
}

/// Stores the requests that have yet to leave, for a raise. It cannot fail, or the code would learn that a
/// server has yet to take one.
pub(crate) async fn store_unsent(cx: &Context) {
    let bytes = std::mem::take(&mut cx.one_way.requests().early_bytes);
    if bytes == 0 {
        return;
    }
    let store_all = async {
        let journal = make_room(cx, bytes).await.ok()?;
        let (unsent, mut are_stored) = (cx.one_way.requests().unsent.clone(), true);
        for (number, (request, _)) in unsent {
            are_stored &= journal.keep(cx.database(), number, &request).await.is_ok();
            if !cx.one_way.requests().unsent.contains_key(&number) {
                journal.note_sent(number);
            }
        }
        are_stored.then_some(())
    };
    let stored = timeout(cx.timeout(), store_all).await;
    if !matches!(stored, Ok(Some(()))) && cx.policy().may_log_anything() {
        cx.note(&"a one-way request could not be stored, and is lost if the container is removed");
    }
}

/// Returns the activation's journal, once `bytes` have been counted towards its label's quota.
async fn make_room(cx: &Context, bytes: u64) -> Result<Arc<Journal>, Fault> {
    let (label, bytes) = (cx.taint(), bytes.try_into().unwrap_or(u32::MAX as usize));
    cx.check_quota(&label, bytes).await?;
    let id = random_id().map_err(|error| cx.unavailable(&error))?;
    let journal = cx.one_way.journal.get_or_init(|| Journal::empty(id));
    // This proxy has given up on its own requests by its deadline.
    let left = cx.deadline().saturating_duration_since(Instant::now());
    let (owner, due) = (
        owner(cx.monitor(), &cx.provenance().action),
        now() + milliseconds(left),
    );
    cx.attempt(journal.charge(cx.database(), &owner, &(&label).into(), bytes as i64, due))
        .await?;
    Ok(journal.clone())
}

/// Does what is left to do once a stored request has been attempted.
async fn follow_up(journal: &Journal, cx: &Context) {
    if cx.may_log() {
        journal.keep_late_notes(|| cx.take_notes());
    }
    journal.delete_sent_if_safe(cx.database()).await;
}

/// Returns the owner of the queue that an action's requests go to. No application has a slash in its name.
fn owner(monitor: &Monitor, action: &str) -> String {
    match &monitor.deployment {
        Some(deployment) => deployment.application.name.clone(),
        None => format!("/{}", stable_id(&[action])),
    }
}
