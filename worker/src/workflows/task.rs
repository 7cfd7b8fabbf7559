//! Task states: a call of an action, or a wait for a token.

use std::time::Duration;

use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use trapeze_common::clock::now;
use trapeze_monitor_api::calls::{CallError, Ending, Outcome};
use trapeze_monitor_api::jobs::{
    Awaited, End, Handler, NEVER, Pause, Phase, RetryableError, Taken,
};
use trapeze_states::data::{
    Fallible, HEARTBEAT_TIMEOUT, StateError, TASK_FAILED, TIMEOUT, parse_data,
};
use trapeze_states::{Resource, Setting, State, Task};

use super::turn::{Progress, Turn};

/// The worker waits this long between two looks at a task's token, while the task's action runs.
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
    pub async fn begin_task(
        &mut self,
        state: &State,
        task: &Task,
    ) -> Result<Progress, RetryableError> {
        let sealed = task
            .has_token()
            .then(|| self.thread.new_token())
            .transpose()?;
        let prepared = match self.prepare(state, task, sealed.as_deref()) {
            Ok(prepared) => prepared,
            Err(failure) => return Ok(Progress::Failed(failure)),
        };
        let (id, call) = match &task.resource {
            Resource::Action(action) => {
                return self.run_action(state, action, prepared, |it| it).await;
            }
            Resource::Invoke(action) => {
                let wrap = |result| json!({ "Payload": result, "StatusCode": 200 });
                return self.run_action(state, action, prepared, wrap).await;
            }
            Resource::InvokeAndWait(action) => {
                let id = self.thread.open_token(Handler::Action(action))?;
                (id, Some((action.clone(), prepared.payload)))
            }
            Resource::Activity(name) => {
                let input = prepared.payload.to_string();
                (
                    self.thread.open_token(Handler::Activity { name, input })?,
                    None,
                )
            }
        };
        // The token is saved before anybody is given it.
        let due = if call.is_some() { now() } else { NEVER };
        self.set_phase(Phase::AwaitsToken(Awaited {
            id,
            call,
            timeout: prepared.timeout,
            heartbeat: prepared.heartbeat,
        }));
        Ok(Progress::Paused(Pause::Until(due)))
    }

    fn prepare(&self, state: &State, task: &Task, token: Option<&str>) -> Fallible<Prepared> {
        let mut context = self.context();
        if let Some(token) = token {
            context.set("Task", move || json!({ "Token": token }));
        }
        let input = state.input.apply(self.data(), &context)?;
        Ok(Prepared {
            payload: state.parameters_or(&input, &input, &context)?,
            timeout: Setting::get_any(&task.timeout, &input, &context)?,
            heartbeat: Setting::get_any(&task.heartbeat, &input, &context)?,
        })
    }

    /// Runs a task's action. The thread goes on at the label where the action ended.
    async fn run_action(
        &mut self,
        state: &State,
        action: &str,
        prepared: Prepared,
        wrap: fn(Value) -> Value,
    ) -> Result<Progress, RetryableError> {
        let limit = prepared.timeout.map_or(NEVER, |timeout| now() + timeout);
        let until = Some(limit.min(self.thread.deadline())).filter(|until| *until != NEVER);
        let (payload, until) = (argument(prepared.payload)?, until.map(i64::cast_unsigned));
        let called = self.thread.run_action(action, &payload, until).await;
        self.must_save = true;
        let outcome = match called {
            Ok(outcome) => outcome,
            Err(error) => return refusal(error).map(Progress::Failed),
        };
        if outcome.ending == Some(Ending::TimedOut) && now() >= self.thread.deadline() {
            return Ok(Progress::Paused(Pause::Ended(End::Stopped)));
        }
        Ok(self.conclude(state, result_of(&outcome).map(wrap)))
    }

    pub async fn await_token(
        &mut self,
        state: &State,
        mut awaited: Awaited,
    ) -> Result<Progress, RetryableError> {
        let mut seen = self.look_at_token(&awaited).await?;
        if let (Seen::OpenUntil(_), Some((action, payload))) = (&seen, awaited.call.take()) {
            tokio::select! {
                given = self.give_token(&action, payload) => given?,
                watched = self.watch_token(&awaited) => watched?,
            }
            seen = self.look_at_token(&awaited).await?;
        }
        Ok(match seen {
            Seen::Closed(outcome) => {
                self.thread.spend_token();
                self.must_save = true;
                self.conclude(state, outcome)
            }
            Seen::OpenUntil(due) => {
                self.set_phase(Phase::AwaitsToken(awaited));
                Progress::Paused(Pause::Until(due))
            }
        })
    }

    /// Calls the action that is to answer the token. If that fails, so does the task.
    async fn give_token(&self, action: &str, payload: Value) -> Result<(), RetryableError> {
        let failure = match self.thread.call_action(action, &argument(payload)?).await {
            Ok(outcome) if outcome.ending == Some(Ending::Succeeded) => None,
            Ok(outcome) => result_of(&outcome).err(),
            Err(error) => Some(refusal(error)?),
        };
        if let Some(failure) = failure {
            self.thread.fail_token(failure).await?;
        }
        Ok(())
    }

    /// Returns once the token is closed.
    async fn watch_token(&self, awaited: &Awaited) -> Result<(), RetryableError> {
        loop {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            if let Seen::Closed(_) = self.look_at_token(awaited).await? {
                return Ok(());
            }
        }
    }

    /// Returns the state of the token, and closes it if its time is up.
    async fn look_at_token(&self, awaited: &Awaited) -> Result<Seen, RetryableError> {
        loop {
            let status = self.thread.token_status().await?;
            if let Some(outcome) = status.outcome {
                return Ok(Seen::Closed(outcome));
            }
            let (due, error) = first_limit(awaited, status.taken);
            if now() < due {
                return Ok(Seen::OpenUntil(due));
            }
            // An answer that comes first wins.
            let failure = StateError::new(error, "the task was not answered in time");
            self.thread.fail_token(failure).await?;
        }
    }
}

/// Says when the task times out, and with which error. As on AWS, no time runs until it is taken.
fn first_limit(awaited: &Awaited, taken: Option<Taken>) -> (i64, &'static str) {
    let limits = taken.into_iter().flat_map(|taken| {
        let timeout = awaited.timeout.map(|limit| (taken.at + limit, TIMEOUT));
        let heartbeat = awaited
            .heartbeat
            .map(|limit| (taken.beat + limit, HEARTBEAT_TIMEOUT));
        timeout.into_iter().chain(heartbeat)
    });
    limits.min().unwrap_or((NEVER, TIMEOUT))
}

/// Makes a payload into an action's parameters, which must be an object or an array.
fn argument(payload: Value) -> Result<Box<RawValue>, RetryableError> {
    Ok(match payload {
        Value::Object(_) | Value::Array(_) => to_raw_value(&payload)?,
        scalar => to_raw_value(&json!({ "value": scalar }))?,
    })
}

/// Turns a refused call into the task's failure, or into a retryable error if it may work later.
fn refusal(error: CallError) -> Result<StateError, RetryableError> {
    match error.is_retryable() {
        true => Err(error.into()),
        false => Ok(StateError::new("Lambda.ResourceNotFoundException", error)),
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
            return Err(StateError::new(
                name_of(error).unwrap_or(TASK_FAILED),
                cause,
            ));
        }
    };
    Err(StateError::new(name, outcome.error_text()))
}

/// Returns what `ErrorEquals` matches: the name of a thrown error, or an `error` that is one word.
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
