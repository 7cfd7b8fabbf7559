//! An activation's own calls, whichever client asks for them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use trapeze_common::back_off::BackOff;
use trapeze_policy::{Ceiling, Label, SecurityContext};

use super::caller::Caller;
use super::claims;
use super::message::MAX_PAYLOAD_BYTES;
use super::outcome::{CallError, Outcome};
use crate::context::{Context, Fault, Slot};

/// A call takes one more turn of the activation's budget for each this many bytes.
const BYTES_PER_TURN: u64 = 256 * 1024;
const WHEN_THROTTLED: BackOff = BackOff::new(Duration::from_millis(50), Duration::MAX);

/// `Calls` lets one activation call the application's actions.
#[derive(Debug, Clone, Copy)]
pub struct Calls<'a>(&'a Arc<Context>);

/// An `Invocation` holds what the code has asked for in a call.
#[derive(Debug)]
pub struct Invocation {
    pub action: String,
    pub is_blocking: bool,
    /// The code wants the callee to run at the label of this name. The policy decides whether it may.
    pub wanted_label: Option<String>,
    /// A call that OpenWhisk throttles is made again for this long.
    pub retry_for: Duration,
}

#[derive(Debug)]
pub enum Invoked {
    /// The action has been started. The text is the activation's id.
    Started(String),
    Ended(Outcome),
}

impl Context {
    pub fn calls(self: &Arc<Self>) -> Calls<'_> {
        Calls(self)
    }
}

impl<'a> Calls<'a> {
    /// Waits for room for a call whose parameters have this size, which may be unknown.
    pub async fn slot(self, bytes: Option<u64>) -> Slot {
        let largest = MAX_PAYLOAD_BYTES as u64;
        let turns = 1 + bytes.unwrap_or(largest).min(largest) / BYTES_PER_TURN;
        let turns = self
            .0
            .budgets
            .calls
            .clone()
            .acquire_many_owned(turns.try_into().ok()?);
        turns.await.ok()
    }

    /// Returns the names of the actions and sequences that can be called.
    pub fn actions(self) -> Result<&'a BTreeSet<String>, Fault> {
        Ok(&self.0.deployment()?.application.actions)
    }

    pub async fn invoke(
        self,
        invocation: Invocation,
        payload: Box<RawValue>,
    ) -> Result<Invoked, Fault> {
        let wanted = invocation.wanted_label.as_deref();
        let wanted = wanted.map(|name| self.0.label_named(name)).transpose()?;
        // Code that has raised since must not be able to call it off.
        let work = |cx: Arc<Context>, own: Label| async move {
            let (action, grants) = (&*cx.provenance().action, &*cx.grants());
            let from = cx.policy().call(
                Ceiling { action, grants },
                &cx.security_context(own),
                wanted,
                invocation.is_blocking,
            );
            let from = from.map_err(|refusal| cx.refuse_label(refusal))?;
            let (caller, attempts_end) = (caller(&cx)?, Instant::now() + invocation.retry_for);
            let mut waits = WHEN_THROTTLED.waits();
            loop {
                let pause = waits.next_wait();
                match attempt(&cx, &caller, &invocation, &from, &payload).await {
                    Err(Fault::Throttled) if Instant::now() + pause < attempts_end => {
                        sleep(pause).await
                    }
                    done => return done,
                }
            }
        };
        self.0.at_a_fixed_label(work).await
    }

    /// Finds how an activation ended. One that the caller may not read is as absent as one that has not
    /// ended.
    pub async fn look_up(self, activation: &str) -> Result<Option<Outcome>, Fault> {
        // The id goes to OpenWhisk at any label, so it must not be able to carry other text.
        if activation.len() != 32 || !activation.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            let rule = "an activation's id is 32 hexadecimal digits";
            return Err(Fault::Invalid(rule.into()));
        }
        let cx = self.0;
        let (reader, caller) = (cx.label()?, caller(cx)?);
        let found = cx.attempt(caller.look_up(activation)).await?;
        Ok(found.filter(|it| cx.policy().may_release(&it.context.label, &reader)))
    }
}

fn caller(cx: &Context) -> Result<Caller, Fault> {
    let deployment = cx.deployment()?.clone();
    let host = cx
        .monitor()
        .openwhisk()
        .map_err(|why| cx.unavailable(why))?;
    let no_key = || cx.unavailable(&"OpenWhisk gave no API key; the action needs provide-api-key");
    let key = cx.provenance().api_key.as_deref().ok_or_else(no_key)?;
    Ok(Caller {
        deployment,
        openwhisk: host.with_key(key),
        causes: cx.provenance().causes_of_its_work(),
    })
}

/// Returns how long a call waits for a container. Callers give up at different times, so that the container
/// which the first one frees may serve the rest.
fn start_timeout(cx: &Context, caller: &Caller) -> Duration {
    let left = cx.deadline().saturating_duration_since(Instant::now());
    let most = caller.deployment.application.start_wait().min(left / 2);
    let wait = BackOff::new(most, most).with_jitter(25).wait(0);
    wait.max(claims::SHORTEST_WAIT)
}

async fn attempt(
    cx: &Context,
    caller: &Caller,
    Invocation {
        action,
        is_blocking,
        ..
    }: &Invocation,
    from: &SecurityContext,
    payload: &RawValue,
) -> Result<Invoked, Fault> {
    let done = if *is_blocking {
        let ended = caller.call(action, from, payload, start_timeout(cx, caller));
        let ended = timeout_at(cx.deadline(), ended).await;
        ended.map(|ended| ended.map(Invoked::Ended))
    } else {
        let started = timeout(cx.timeout(), caller.start(action, from, payload)).await;
        started.map(|started| started.map(Invoked::Started))
    };
    let done = done.map_err(|_| cx.unavailable(&"OpenWhisk did not answer a call in time"))?;
    // What raised code meets must not decide whether a worker tries again (G10).
    if let (Err(CallError::NoContainer), false) = (&done, cx.has_raised())
        && let Some(own) = &cx.provenance().claimed_call
    {
        let _ = cx.attempt(claims::note_overload(cx.database(), own)).await;
    }
    done.map_err(|error| match error {
        CallError::NoAction(name) => {
            Fault::undeclared("action", &name, &caller.deployment.application.actions)
        }
        CallError::NotAnArgument => Fault::Invalid(error.to_string()),
        CallError::TooLarge => Fault::TooLarge(error.to_string()),
        CallError::Throttled | CallError::NoContainer => Fault::Throttled,
        CallError::Unavailable(cause) => cx.unavailable(&cause),
    })
}
