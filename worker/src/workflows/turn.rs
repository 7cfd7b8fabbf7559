//! One turn of a thread: it goes from state to state until it must wait, or has something to save.

use serde_json::{Value, json};
use trapeze_common::clock::{format_time, now};
use trapeze_monitor_api::jobs::{End, Pause, Phase, RetryableError, ThreadContext};
use trapeze_states::data::{Fallible, StateError, within_limits};
use trapeze_states::{Context, Kind, Machine, Setting, State, arn};

/// A thread passes through at most this many states in one turn, after which other threads get theirs.
const STATES_PER_TURN: usize = 100;
/// A run or a branch may make this many transitions, which is as many as the events of an execution on AWS.
const MAX_TRANSITIONS: u32 = 25_000;

pub(super) struct Turn<'a> {
    machine: &'a Machine,
    pub thread: &'a mut ThreadContext,
    /// This says whether the turn has done or learnt something that must be saved before it does more.
    pub must_save: bool,
}

/// A `Progress` says what has come of a state so far.
pub(super) enum Progress {
    /// The state is done, and this is its output.
    Done(Value),
    /// A Choice state is done. The fields hold its output and the name of the state that it chose.
    Chose(Value, String),
    Failed(StateError),
    Paused(Pause),
}

impl From<Fallible<Value>> for Progress {
    fn from(output: Fallible<Value>) -> Self {
        output.map_or_else(Self::Failed, Self::Done)
    }
}

impl<'a> Turn<'a> {
    pub fn new(machine: &'a Machine, thread: &'a mut ThreadContext) -> Self {
        Self {
            machine,
            thread,
            must_save: false,
        }
    }

    pub async fn take(&mut self) -> Result<Pause, RetryableError> {
        let is_stopped =
            now() >= self.thread.deadline() || self.thread.has_failed_sibling().await?;
        for _ in 0..STATES_PER_TURN {
            let state = self.machine.states.get(&self.thread.position().state);
            let state =
                state.ok_or_else(|| RetryableError::other("a run is in a state that it lacks"))?;
            let progress = self.advance(state, is_stopped).await?;
            let (output, next) = match progress {
                Progress::Done(output) => (output, state.next.clone()),
                Progress::Chose(output, next) => (output, Some(next)),
                Progress::Paused(Pause::Until(due)) if !is_stopped => {
                    return Ok(Pause::Until(due.min(self.thread.deadline())));
                }
                Progress::Paused(pause) => return Ok(pause),
                Progress::Failed(failure) => match self.recover(state, failure) {
                    Ok(()) => continue,
                    Err(failure) => return Ok(Pause::Ended(End::Failed(failure))),
                },
            };
            let Some(next) = next else {
                return Ok(Pause::Ended(End::Succeeded(output)));
            };
            self.thread.position_mut().enter(&next, output);
        }
        Ok(Pause::Until(now()))
    }

    /// Returns the state's input.
    pub fn data(&self) -> &Value {
        &self.thread.position().data
    }

    pub fn set_phase(&mut self, phase: Phase) {
        self.thread.position_mut().phase = phase;
    }

    async fn advance(
        &mut self,
        state: &State,
        is_stopped: bool,
    ) -> Result<Progress, RetryableError> {
        let ended = |end| Ok(Progress::Paused(Pause::Ended(end)));
        match self.thread.position().phase.clone() {
            Phase::Forked(started) => self.join(state, started, is_stopped).await,
            Phase::AwaitsToken(_) if is_stopped => {
                self.thread.spend_token();
                ended(End::Stopped)
            }
            _ if is_stopped => ended(End::Stopped),
            Phase::Fails(failure) => ended(End::Failed(failure)),
            Phase::AwaitsToken(awaited) => self.await_token(state, awaited).await,
            Phase::Begins(time) | Phase::Waits(time) if now() < time => {
                Ok(Progress::Paused(Pause::Until(time)))
            }
            Phase::Waits(_) => Ok(self.passed_through(state).into()),
            Phase::Begins(_) if self.thread.position().transitions >= MAX_TRANSITIONS => {
                let cause = format_args!("the run has passed through {MAX_TRANSITIONS} states");
                ended(End::Failed(StateError::runtime(cause)))
            }
            Phase::Begins(_) => match &state.kind {
                Kind::Task(_) | Kind::Parallel(_) | Kind::Map(_) if self.must_save => {
                    Ok(Progress::Paused(Pause::Until(now())))
                }
                Kind::Task(task) => self.begin_task(state, task).await,
                Kind::Parallel(_) | Kind::Map(_) => self.join(state, 0, false).await,
                _ => Ok(self.evaluate(state).unwrap_or_else(Progress::Failed)),
            },
        }
    }

    /// Runs a state that needs nothing but its data.
    fn evaluate(&mut self, state: &State) -> Fallible<Progress> {
        let (raw, context) = (self.data(), self.context());
        let input = state.input.apply(raw, &context)?;
        let until = match &state.kind {
            Kind::WaitFor(time) => now() + time.get(&input, &context)?,
            Kind::WaitUntil(time) => time.get(&input, &context)?,
            Kind::Pass(Some(result)) => {
                return Ok(state.output_with(raw, result.clone(), &context).into());
            }
            Kind::Pass(None) => {
                let result = state.parameters_or(&input, &input, &context)?;
                return Ok(state.output_with(raw, result, &context).into());
            }
            Kind::Choice(rules) => {
                let mut next = state.next.as_ref();
                for (rule, target) in rules {
                    if rule.holds(&input, &context)? {
                        next = Some(target);
                        break;
                    }
                }
                let unmatched = || StateError::new("States.NoChoiceMatched", "no rule has matched");
                let next = next.ok_or_else(unmatched)?.clone();
                return Ok(Progress::Chose(self.passed_through(state)?, next));
            }
            Kind::Fail { error, cause } => {
                let [error, cause] =
                    [error, cause].map(|it| Setting::get_any(it, &input, &context));
                return Err(StateError::clipped(error?.as_deref(), cause?.as_deref()));
            }
            _ => return Ok(self.passed_through(state).into()),
        };
        drop(context);
        self.set_phase(Phase::Waits(until));
        Ok(Progress::Paused(Pause::Until(until)))
    }

    fn passed_through(&self, state: &State) -> Fallible<Value> {
        let context = self.context();
        state.output_from(&*state.input.apply(self.data(), &context)?, &context)
    }

    /// Makes the output of a state that has a result.
    pub fn conclude(&self, state: &State, result: Fallible<Value>) -> Progress {
        let output = |result| state.output_with(self.data(), result, &self.context());
        result.and_then(output).into()
    }

    /// Recovers by `Retry`, or else by `Catch`.
    fn recover(&mut self, state: &State, failure: StateError) -> Fallible<()> {
        let thread = self.thread.position_mut();
        thread.retries.resize(state.retriers.len(), 0);
        let mut retriers = state.retriers.iter().zip(&mut thread.retries);
        if let Some((retrier, used)) = retriers.find(|(retrier, _)| retrier.handles(&failure))
            && *used < retrier.attempts
        {
            thread.phase = Phase::Begins(now() + retrier.delay(*used));
            *used += 1;
            thread.transitions += 1;
            return Ok(());
        }
        let Some(catcher) = state.catchers.iter().find(|it| it.handles(&failure)) else {
            return Err(failure);
        };
        let caught = json!({ "Error": failure.error, "Cause": failure.cause });
        let data = within_limits(catcher.result.apply(&thread.data, caught)?)?;
        thread.enter(&catcher.next, data);
        Ok(())
    }

    /// Returns the context object, `$$`.
    pub fn context(&self) -> Context<'_> {
        let (workflow, thread) = (self.thread.workflow(), self.thread.position());
        let mut context = Context::default();
        context.set(
            "StateMachine",
            move || json!({ "Id": arn::workflow_arn(workflow), "Name": workflow }),
        );
        context.set("State", move || {
            json!({
                "Name": thread.state,
                "EnteredTime": format_time(thread.entered),
                "RetryCount": thread.retries.iter().sum::<u32>(),
            })
        });
        if let Some(run) = self.thread.execution() {
            context.set("Execution", move || {
                json!({
                    "Id": arn::execution_arn(workflow, run.name),
                    "Name": run.name,
                    "Input": serde_json::from_str::<Value>(run.input).unwrap_or_default(),
                    "StartTime": format_time(run.started),
                })
            });
        }
        context
    }
}
