//! Task states: a call of an action, or a wait for a token.

use std::convert::Infallible;
use std::time::Duration;

use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::language::data::{
    Failure, Fallible, HEARTBEAT_TIMEOUT, TASK_FAILED, TIMEOUT, parse_data,
};
use super::language::{Resource, Setting, State, Task};
use super::thread::{Awaited, End, Phase};
use super::tokens::{self, Token};
use super::turn::{Pause, Progress, Turn};
use super::{branches, run};
use crate::clock::now;
use crate::invoke::{CallError, Ending, Outcome, raises};
use crate::random::random_id;
use crate::worker::jobs::{NEVER, Setback};

/// At what a task that is under way has done: a raise, or an answer to its token.
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const THROWN: &str = "An error has occurred: ";

struct Prepared {
    payload: Value,
    timeout: Option<i64>,
    heartbeat: Option<i64>,
}

enum Seen {
    Closed(Fallible<Value>),
    OpenUntil(i64),
}

impl Turn<'_> {
    pub async fn begin_task(&mut self, state: &State, task: &Task) -> Result<Progress, Setback> {
        let id = random_id().map_err(Setback::other)?;
        let token = Token {
            id: id.clone(),
            run: self.thread.run.clone(),
            job: self.job.into(),
            label: self.thread.standing.label.clone(),
        };
        let sealed = task
            .has_token()
            .then(|| token.seal(self.worker.deployment()));
        let sealed = sealed.transpose().map_err(Setback::other)?;
        let prepared = match self.prepare(state, task, sealed.as_deref()) {
            Ok(prepared) => prepared,
            Err(failure) => return Ok(Progress::Failed(failure)),
        };
        let (offer, call) = match &task.resource {
            Resource::Action(action) => {
                return self
                    .run_action(state, (action, &id), prepared, |it| it)
                    .await;
            }
            Resource::Invoke(action) => {
                let wrap = |result| json!({ "Payload": result, "StatusCode": 200 });
                return self.run_action(state, (action, &id), prepared, wrap).await;
            }
            Resource::InvokeAndWait(action) => {
                // The token may be answered before the activation's id is known.
                self.thread.causes = self.thread.causes.with(action, "");
                (None, Some((action.clone(), prepared.payload)))
            }
            Resource::Activity(name) => {
                let offer = tokens::offer(self.worker.deployment(), name, &self.standing.label);
                let input = prepared.payload.to_string();
                (Some((offer, tokens::Offered { token, input })), None)
            }
        };
        // The token is saved before anybody is given it.
        let due = if call.is_some() { now() } else { NEVER };
        self.effects.new_token = Some(tokens::New {
            id: id.clone(),
            offer,
        });
        self.thread.phase = Phase::AwaitsToken(Awaited {
            id,
            call,
            timeout: prepared.timeout,
            heartbeat: prepared.heartbeat,
        });
        Ok(Progress::Paused(Pause::Until(due)))
    }

    fn prepare(&self, state: &State, task: &Task, token: Option<&str>) -> Fallible<Prepared> {
        let mut context = self.context();
        if let Some(token) = token {
            context.set("Task", move || json!({ "Token": token }));
        }
        let input = state.input.apply(&self.thread.data, &context)?;
        Ok(Prepared {
            payload: state.parameters_or(&input, &input, &context)?,
            timeout: Setting::get_any(&task.timeout, &input, &context)?,
            heartbeat: Setting::get_any(&task.heartbeat, &input, &context)?,
        })
    }

    /// The thread goes on at the label where the action ended.
    async fn run_action(
        &mut self,
        state: &State,
        call: (&str, &str),
        prepared: Prepared,
        wrap: fn(Value) -> Value,
    ) -> Result<Progress, Setback> {
        let limit = prepared.timeout.map_or(NEVER, |timeout| now() + timeout);
        let until = Some(limit.min(self.deadline())).filter(|until| *until != NEVER);
        let (payload, until) = (argument(prepared.payload)?, until.map(i64::cast_unsigned));
        let (worker, from) = (self.worker, &self.standing);
        let caller = worker.caller.because_of(&self.thread.causes);
        let calling = caller.follow(call, from, &payload, (until, worker.patience()));
        let called = tokio::select! {
            called = worker.unless_jammed(from, calling) => called,
            never = self.free_slots_at_a_raise(call.1) => match never {},
        };
        self.must_save = true;
        let outcome = match called {
            Ok(outcome) => outcome,
            Err(error) => return refusal(error).map(Progress::Failed),
        };
        self.move_to(outcome.standing.clone())?;
        let activation = outcome.activation.as_deref().unwrap_or_default();
        self.thread.causes = self.thread.causes.with(call.0, activation);
        if outcome.ending == Some(Ending::TimedOut) && now() >= self.deadline() {
            return Ok(Progress::Paused(Pause::Ended(End::Stopped)));
        }
        Ok(self.conclude(state, result_of(&outcome).map(wrap)))
    }

    /// So that the items that wait do not depend on how long raised code runs.
    async fn free_slots_at_a_raise(&self, call: &str) -> Infallible {
        let has_slot = self.thread.ancestry.iter().any(|link| link.slot.is_some());
        let mut known = self.standing.label.clone();
        while has_slot && known != self.policy().top() {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            let reached = raises::reached(self.worker.deployment(), call, &known).await;
            let free = async {
                let mut lease = self.database().transaction().await?;
                run::lock(&mut lease, &self.thread.run).await?;
                branches::free_slots(&mut lease, self.policy(), &self.thread, &reached).await?;
                Ok::<_, Setback>(lease.commit().await?)
            };
            if reached != known && free.await.is_ok() {
                known = reached;
            }
        }
        std::future::pending().await
    }

    pub async fn await_token(
        &mut self,
        state: &State,
        mut awaited: Awaited,
    ) -> Result<Progress, Setback> {
        let mut seen = self.look_at_token(&awaited).await?;
        if let (Seen::OpenUntil(_), Some((action, payload))) = (&seen, awaited.call.take()) {
            tokio::select! {
                given = self.give_token(&awaited, &action, payload) => given?,
                watched = self.watch_token(&awaited) => watched?,
            }
            seen = self.look_at_token(&awaited).await?;
        }
        Ok(match seen {
            Seen::Closed(outcome) => {
                (self.effects.spent_token, self.must_save) = (Some(awaited.id), true);
                self.conclude(state, outcome)
            }
            Seen::OpenUntil(due) => {
                self.thread.phase = Phase::AwaitsToken(awaited);
                Progress::Paused(Pause::Until(due))
            }
        })
    }

    /// As a caller that waits, so the thread stays at its label whatever the action does (G10).
    async fn give_token(
        &self,
        awaited: &Awaited,
        action: &str,
        payload: Value,
    ) -> Result<(), Setback> {
        let (worker, from, payload) = (self.worker, &self.standing, argument(payload)?);
        let caller = worker.caller.because_of(&self.thread.causes);
        let calling = caller.call(action, from, &payload, worker.patience());
        let failure = match worker.unless_jammed(from, calling).await {
            Ok(outcome) if outcome.ending == Some(Ending::Succeeded) => None,
            Ok(outcome) => result_of(&outcome).err(),
            Err(error) => Some(refusal(error)?),
        };
        if let Some(failure) = failure {
            tokens::close(
                &mut self.database().lease().await?,
                &awaited.id,
                &Err(failure),
            )
            .await?;
        }
        Ok(())
    }

    /// Returns once it is closed.
    async fn watch_token(&self, awaited: &Awaited) -> Result<(), Setback> {
        loop {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            if let Seen::Closed(_) = self.look_at_token(awaited).await? {
                return Ok(());
            }
        }
    }

    /// Closes it if its time is up.
    async fn look_at_token(&self, awaited: &Awaited) -> Result<Seen, Setback> {
        let database = self.database();
        loop {
            let status = tokens::status(database, &awaited.id).await?;
            if let Some(outcome) = status.outcome {
                return Ok(Seen::Closed(outcome));
            }
            let (due, error) = awaited.first_limit(status.taken);
            if now() < due {
                return Ok(Seen::OpenUntil(due));
            }
            // An answer that comes first wins.
            let failure = Failure::new(error, "the task was not answered in time");
            tokens::close(&mut database.lease().await?, &awaited.id, &Err(failure)).await?;
        }
    }
}

impl Awaited {
    /// When the task times out, and with which error. As on AWS, no time runs until it is taken.
    fn first_limit(&self, taken: Option<tokens::Taken>) -> (i64, &'static str) {
        let limits = taken.into_iter().flat_map(|taken| {
            let timeout = self.timeout.map(|limit| (taken.at + limit, TIMEOUT));
            let heartbeat = self
                .heartbeat
                .map(|limit| (taken.beat + limit, HEARTBEAT_TIMEOUT));
            timeout.into_iter().chain(heartbeat)
        });
        limits.min().unwrap_or((NEVER, TIMEOUT))
    }
}

/// An action takes an object or an array.
fn argument(payload: Value) -> Result<Box<RawValue>, Setback> {
    Ok(match payload {
        Value::Object(_) | Value::Array(_) => to_raw_value(&payload)?,
        scalar => to_raw_value(&json!({ "value": scalar }))?,
    })
}

/// A call that may work later is not the task's failure.
fn refusal(error: CallError) -> Result<Failure, Setback> {
    match error.is_passing() {
        true => Err(error.into()),
        false => Ok(Failure::new("Lambda.ResourceNotFoundException", error)),
    }
}

fn result_of(outcome: &Outcome) -> Fallible<Value> {
    let name = match outcome.ending {
        Some(Ending::Succeeded) => return parse_data(outcome.result.get()),
        Some(Ending::TimedOut) => TIMEOUT,
        None => "Lambda.Unknown",
        Some(Ending::Failed) => {
            let error = &outcome.error();
            let cause = error.as_str().map_or_else(|| error.to_string(), Into::into);
            return Err(Failure::new(name_of(error).unwrap_or(TASK_FAILED), cause));
        }
    };
    Err(Failure::new(name, outcome.error_text()))
}

/// What `ErrorEquals` matches: the name of a thrown error, or an `error` that is one word.
fn name_of(error: &Value) -> Option<&str> {
    let name = match error.as_str() {
        Some(text) => match text.strip_prefix(THROWN) {
            Some(thrown) => thrown.split(':').next()?,
            None => text,
        },
        None => error["name"].as_str().or(error["errorType"].as_str())?,
    };
    let is_word = !name.is_empty() && !name.contains(char::is_whitespace);
    (is_word && !name.starts_with("States.")).then_some(name)
}
