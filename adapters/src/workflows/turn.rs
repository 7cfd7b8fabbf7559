//! One turn of a thread: it goes from state to state until it must wait, or has something to save.

use serde_json::{Value, json};
use trapeze_policy::{Policy, Standing};

use super::language::data::{Failure, Fallible, within_limits};
use super::language::{Context, Kind, Machine, Setting, State};
use super::run::Run;
use super::thread::{End, Phase, Thread};
use super::{branches, names, tokens};
use crate::clock::{now, spell_time};
use crate::database::Database;
use crate::worker::Worker;
use crate::worker::jobs::{NEVER, Setback};

/// Then other threads get their turn.
const STATES_PER_TURN: usize = 100;
/// As many as the events of an execution on AWS.
const MAX_TRANSITIONS: u32 = 25_000;

pub(super) struct Turn<'a> {
    pub worker: &'a Worker,
    machine: &'a Machine,
    run: &'a Run,
    pub job: &'a str,
    pub thread: Thread,
    /// The thread's.
    pub standing: Standing,
    pub effects: Effects,
    /// Whether the turn has done or learnt something that must be saved before it does more.
    pub must_save: bool,
}

/// What a turn leaves for its transaction.
#[derive(Default)]
pub(super) struct Effects {
    pub has_joined: bool,
    pub branches: Vec<Thread>,
    pub spent_token: Option<String>,
    pub new_token: Option<tokens::New>,
}

pub(super) enum Pause {
    /// Or until it is woken.
    Until(i64),
    Ended(End),
}

/// What has come of a state so far.
pub(super) enum Progress {
    /// With its output.
    Done(Value),
    /// A Choice's output, and the state that it chose.
    Chose(Value, String),
    Failed(Failure),
    Paused(Pause),
}

impl From<Fallible<Value>> for Progress {
    fn from(output: Fallible<Value>) -> Self {
        output.map_or_else(Self::Failed, Self::Done)
    }
}

impl<'a> Turn<'a> {
    pub fn new(
        worker: &'a Worker,
        machine: &'a Machine,
        run: &'a Run,
        job: &'a str,
        thread: Thread,
    ) -> Result<Self, Setback> {
        Ok(Self {
            standing: thread.standing.read(&worker.deployment().policy)?,
            worker,
            machine,
            run,
            job,
            thread,
            effects: Effects::default(),
            must_save: false,
        })
    }

    pub async fn take(&mut self) -> Result<Pause, Setback> {
        let is_stopped = now() >= self.deadline() || self.has_failed_sibling().await?;
        for _ in 0..STATES_PER_TURN {
            let state = self.machine.states.get(&self.thread.state);
            let state = state.ok_or_else(|| Setback::other("a run is in a state that it lacks"))?;
            let progress = self.advance(state, is_stopped).await?;
            let (output, next) = match progress {
                Progress::Done(output) => (output, state.next.clone()),
                Progress::Chose(output, next) => (output, Some(next)),
                Progress::Paused(Pause::Until(due)) if !is_stopped => {
                    return Ok(Pause::Until(due.min(self.deadline())));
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
            self.thread.enter(&next, output);
        }
        Ok(Pause::Until(now()))
    }

    pub fn policy(&self) -> &'a Policy {
        &self.worker.deployment().policy
    }

    pub fn database(&self) -> &'a Database {
        &self.worker.deployment().database
    }

    /// The run's.
    pub fn deadline(&self) -> i64 {
        (self.machine.timeout).map_or(NEVER, |timeout| self.run.started + timeout)
    }

    /// A failure stops only the threads that may know of it. The others go on as if it had not happened.
    async fn has_failed_sibling(&self) -> Result<bool, Setback> {
        let (ancestry, policy) = (&self.thread.ancestry, self.policy());
        let parents: Vec<&str> = ancestry.iter().map(|link| &*link.parent).collect();
        let labels = branches::labels_of_failures(self.database(), policy, &parents).await?;
        Ok((labels.iter()).any(|failed| policy.send(failed, &self.standing.label).is_ok()))
    }

    pub fn move_to(&mut self, to: Standing) -> Result<(), Setback> {
        self.thread.move_to(self.policy(), &to)?;
        self.standing = to;
        Ok(())
    }

    async fn advance(&mut self, state: &State, is_stopped: bool) -> Result<Progress, Setback> {
        let ended = |end| Ok(Progress::Paused(Pause::Ended(end)));
        match self.thread.phase.clone() {
            Phase::Forked(started) => self.join(state, started, is_stopped).await,
            Phase::AwaitsToken(awaited) if is_stopped => {
                self.effects.spent_token = Some(awaited.id);
                ended(End::Stopped)
            }
            _ if is_stopped => ended(End::Stopped),
            Phase::Doomed(failure) => ended(End::Failed(failure)),
            Phase::AwaitsToken(awaited) => self.await_token(state, awaited).await,
            Phase::Begins(time) | Phase::Waits(time) if now() < time => {
                Ok(Progress::Paused(Pause::Until(time)))
            }
            Phase::Waits(_) => Ok(self.passed_through(state).into()),
            Phase::Begins(_) if self.thread.transitions >= MAX_TRANSITIONS => {
                let cause = format_args!("the run has passed through {MAX_TRANSITIONS} states");
                ended(End::Failed(Failure::runtime(cause)))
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

    /// For the states that need nothing but their data.
    fn evaluate(&mut self, state: &State) -> Fallible<Progress> {
        let (raw, context) = (&self.thread.data, self.context());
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
                let unmatched = || Failure::new("States.NoChoiceMatched", "no rule has matched");
                let next = next.ok_or_else(unmatched)?.clone();
                return Ok(Progress::Chose(self.passed_through(state)?, next));
            }
            Kind::Fail { error, cause } => {
                let [error, cause] =
                    [error, cause].map(|it| Setting::get_any(it, &input, &context));
                return Err(Failure::clipped(error?.as_deref(), cause?.as_deref()));
            }
            _ => return Ok(self.passed_through(state).into()),
        };
        drop(context);
        self.thread.phase = Phase::Waits(until);
        Ok(Progress::Paused(Pause::Until(until)))
    }

    fn passed_through(&self, state: &State) -> Fallible<Value> {
        let context = self.context();
        state.output_from(&*state.input.apply(&self.thread.data, &context)?, &context)
    }

    /// The output of a state that has a result.
    pub fn conclude(&self, state: &State, result: Fallible<Value>) -> Progress {
        let output = |result| state.output_with(&self.thread.data, result, &self.context());
        result.and_then(output).into()
    }

    /// By `Retry`, else by `Catch`.
    fn recover(&mut self, state: &State, failure: Failure) -> Fallible<()> {
        let thread = &mut self.thread;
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

    /// `$$`. Below the label that started the run, it says nothing of the execution.
    pub fn context(&self) -> Context<'_> {
        let (run, thread, policy) = (self.run, &self.thread, self.policy());
        let mut context = Context::default();
        context.set(
            "StateMachine",
            || json!({ "Id": names::workflow_arn(&run.workflow), "Name": run.workflow }),
        );
        context.set("State", || {
            json!({
                "Name": thread.state,
                "EnteredTime": spell_time(thread.entered),
                "RetryCount": thread.retries.iter().sum::<u32>(),
            })
        });
        let start = policy.label(&run.label);
        if start.is_ok_and(|start| policy.send(&start, &self.standing.label).is_ok()) {
            context.set("Execution", || {
                json!({
                    "Id": names::execution_arn(&run.workflow, &run.name),
                    "Name": run.name,
                    "Input": serde_json::from_str::<Value>(&run.input).unwrap_or_default(),
                    "StartTime": spell_time(run.started),
                })
            });
        }
        context
    }
}
