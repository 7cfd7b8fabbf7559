//! An activation's own calls, whichever client asks for them.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use hyper::Request;
use hyper::body::{Body, Incoming};
use serde_json::value::RawValue;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout_at};
use trapeze_policy::{Label, Standing};

use super::letter::MAX_PAYLOAD_BYTES;
use super::{CallError, Caller, Outcome, claims};
use crate::shim::{Fault, Session, Slot, read_body};
use crate::whisk::Host;

/// Further calls wait for their turn. A large one counts as several, which bounds their memory.
const CALLS_AT_ONCE: usize = 16;
const BYTES_PER_TURN: u64 = 256 * 1024;
const FIRST_RETRY: Duration = Duration::from_millis(50);

/// The container's OpenWhisk. It is set up by the first call, as that reads the system's certificates.
#[derive(Debug, Default)]
pub(crate) struct Platform(OnceLock<Result<Host, String>>);

/// What one activation's calls may use of the proxy.
#[derive(Debug)]
pub(crate) struct Turns(Arc<Semaphore>);

pub(super) struct Order {
    pub action: String,
    pub is_blocking: bool,
    /// To run at, in place of the caller's.
    pub label: Option<Label>,
    /// For how long a call that OpenWhisk throttles is made again.
    pub persistence: Duration,
}

pub(super) enum Done {
    /// With the activation's id.
    Started(String),
    Ended(Outcome),
}

impl Platform {
    fn host(&self) -> Result<&Host, &String> {
        let find = || {
            let address = std::env::var("__OW_API_HOST");
            let address = address.or(Err("the container has no __OW_API_HOST"))?;
            let lax = std::env::var("__OW_IGNORE_CERTS");
            let is_lax = lax.is_ok_and(|text| text.eq_ignore_ascii_case("true"));
            Host::new(&address, is_lax).map_err(|error| format!("__OW_API_HOST: {error}"))
        };
        self.0.get_or_init(find).as_ref()
    }
}

impl Default for Turns {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(CALLS_AT_ONCE)))
    }
}

impl Turns {
    pub async fn take(&self, request: &Request<Incoming>) -> Slot {
        let largest = MAX_PAYLOAD_BYTES as u64;
        let bytes = request.body().size_hint().exact().unwrap_or(largest);
        let turns = 1 + bytes.min(largest) / BYTES_PER_TURN;
        let turns = self.0.clone().acquire_many_owned(turns.try_into().ok()?);
        turns.await.ok()
    }
}

pub(super) async fn call(
    session: &Arc<Session>,
    order: Order,
    request: Request<Incoming>,
) -> Result<Done, Fault> {
    let body = read_body(request, MAX_PAYLOAD_BYTES).await?;
    let json = Some(&body[..]).filter(|json| !json.trim_ascii().is_empty());
    let payload: Box<RawValue> = serde_json::from_slice(json.unwrap_or(b"{}"))
        .map_err(|error| Fault::Invalid(format!("the parameters are not valid JSON: {error}")))?;
    drop(body);
    // Code that has raised since must not be able to call it off.
    let work = |session: Arc<Session>, own: Label| async move {
        let from = session.standing(label_of_callee(&session, &order, own)?);
        let (caller, attempts_end) = (caller(&session)?, Instant::now() + order.persistence);
        let mut pause = FIRST_RETRY;
        loop {
            match attempt(&session, &caller, (&order, &from), &payload).await {
                Err(Fault::Throttled) if Instant::now() + pause < attempts_end => {
                    sleep(pause).await
                }
                done => return done,
            }
            pause *= 2;
        }
    };
    session.at_a_fixed_label(work).await
}

/// A record that the activation may not read is as absent as one that is not there yet.
pub(super) async fn look_up(session: &Session, activation: &str) -> Result<Option<Outcome>, Fault> {
    let (reader, caller) = (session.label()?, caller(session)?);
    let found = session.attempt(caller.look_up(activation)).await?;
    let may_read = |label| session.policy().send(label, &reader).is_ok();
    let is_readable = found
        .as_ref()
        .is_some_and(|it| may_read(&it.standing.label));
    Ok(found.filter(|_| is_readable))
}

fn label_of_callee(session: &Session, order: &Order, own: Label) -> Result<Label, Fault> {
    let Some(chosen) = order.label.clone() else {
        return Ok(own);
    };
    let chosen = session.policy().raise(&own, chosen)?.into_label();
    if order.is_blocking {
        // The result would have to come back down.
        session.policy().send(&chosen, &own)?;
    }
    Ok(chosen)
}

fn caller(session: &Session) -> Result<Caller, Fault> {
    let deployment = session.deployment()?.clone();
    let host = session.services().platform.host();
    let host = host.map_err(|why| session.unavailable(why))?;
    let key = session.origin().api_key.as_deref().ok_or_else(|| {
        session.unavailable(&"OpenWhisk gave no API key; the action needs provide-api-key")
    })?;
    let whisk = host.with_key(key);
    let causes = session.origin().causes_of_its_work();
    Ok(Caller {
        deployment,
        whisk,
        causes,
    })
}

/// Callers give up at different times, so that the container which the first one frees may serve the rest.
fn patience(session: &Session, caller: &Caller) -> Duration {
    let left = session.deadline().saturating_duration_since(Instant::now());
    let most = caller.deployment.application.start_wait().min(left / 2);
    let less = most / 4000 * (getrandom::u32().unwrap_or_default() % 1000);
    (most - less).max(claims::SHORTEST_WAIT)
}

async fn attempt(
    session: &Session,
    caller: &Caller,
    (order, from): (&Order, &Standing),
    payload: &RawValue,
) -> Result<Done, Fault> {
    let done = if order.is_blocking {
        let ended = caller.call(&order.action, from, payload, patience(session, caller));
        let ended = timeout_at(session.deadline(), ended).await;
        ended.map(|ended| ended.map(Done::Ended))
    } else {
        let started = caller.start(&order.action, from, payload);
        let started = tokio::time::timeout(session.patience(), started).await;
        started.map(|started| started.map(Done::Started))
    };
    let done = done.map_err(|_| session.unavailable(&"OpenWhisk did not answer a call in time"))?;
    // What raised code meets must not decide whether a worker tries again (G10).
    if let (Err(CallError::NoContainer), false) = (&done, session.has_raised())
        && let Some(own) = &session.origin().claimed_call
    {
        let _ = session
            .attempt(claims::note_jam(&session.store().0, own))
            .await;
    }
    done.map_err(|error| match error {
        CallError::NoAction(name) => {
            Fault::undeclared("action", &name, &caller.deployment.application.actions)
        }
        CallError::NotAnArgument => Fault::Invalid(error.to_string()),
        CallError::TooLarge => Fault::TooLarge(error.to_string()),
        CallError::Throttled | CallError::NoContainer => Fault::Throttled,
        CallError::Unavailable(cause) => session.unavailable(&cause),
    })
}
