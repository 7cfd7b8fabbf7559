//! Parallel and Map states: starts their branches, and goes on once all of them have ended.

use serde_json::{Value, json};
use trapeze_monitor_api::jobs::{End, Gathered, NEVER, NewBranch, Pause, Phase, RetryableError};
use trapeze_states::data::{Fallible, StateError};
use trapeze_states::{Context, Kind, Map, Setting, State};

use super::turn::{Progress, Turn};

const MAX_ITEMS: usize = 10_000;

/// A `Plan` says which branches a Parallel or Map state has. It is the same in every turn.
struct Plan {
    /// This holds the part of the state's input that `InputPath` selects.
    input: Value,
    items: Vec<Value>,
    count: usize,
    /// At most this many branches hold a slot at once.
    width: usize,
}

impl Turn<'_> {
    pub async fn join(
        &mut self,
        state: &State,
        started: usize,
        is_stopped: bool,
    ) -> Result<Progress, RetryableError> {
        let plan = match self.plan(state) {
            Ok(plan) => plan,
            Err(failure) => return Ok(Progress::Failed(failure)),
        };
        let branches = self.thread.branches().await?;
        let room = match is_stopped || branches.has_failed {
            true => 0,
            false => plan.width.saturating_sub(branches.with_a_slot),
        };
        let next = plan.count.min(started + room);
        if next > started || branches.live > 0 {
            match self.branches(state, &plan, started..next) {
                Ok(new) => new.into_iter().for_each(|it| self.thread.start_branch(it)),
                Err(failure) => return Ok(Progress::Failed(failure)),
            }
            self.set_phase(Phase::Forked(next));
            return Ok(Progress::Paused(Pause::Until(NEVER)));
        }
        let gathered = self.thread.join().await?;
        self.must_save = true;
        Ok(match gathered {
            Gathered::Ended(result) if !is_stopped => self.conclude(state, result),
            _ => Progress::Paused(Pause::Ended(End::Stopped)),
        })
    }

    fn plan(&self, state: &State) -> Fallible<Plan> {
        let context = self.context();
        let input = state.input.apply(self.data(), &context)?.into_owned();
        let (items, count, width) = match &state.kind {
            Kind::Map(map) => {
                let items = items_of(map, &input, &context)?;
                let wanted = Setting::get_any(&map.concurrency, &input, &context)?;
                let wanted = wanted.filter(|most| *most > 0).unwrap_or(map.widest);
                let count = items.len();
                (items, count, wanted.min(map.widest) as usize)
            }
            Kind::Parallel(starts) => (Vec::new(), starts.len(), starts.len()),
            _ => (Vec::new(), 0, 0),
        };
        Ok(Plan {
            input,
            items,
            count,
            width,
        })
    }

    /// Makes the branches at `positions`. It fails only for a Parallel, and so before any branch has started.
    fn branches<'s>(
        &self,
        state: &'s State,
        plan: &Plan,
        positions: std::ops::Range<usize>,
    ) -> Fallible<Vec<NewBranch<'s>>> {
        let (input, mut context) = (&plan.input, self.context());
        let branch = |position, state, data| NewBranch {
            position,
            state,
            data,
            holds_slot: plan.count > plan.width,
        };
        match &state.kind {
            Kind::Parallel(starts) if !positions.is_empty() => {
                let data = state.parameters_or(input, input, &context)?;
                Ok(positions
                    .map(|at| branch(at, &*starts[at], Ok(data.clone())))
                    .collect())
            }
            Kind::Map(map) => {
                let item = |at: usize| {
                    let item = &plan.items[at];
                    context.set(
                        "Map",
                        move || json!({ "Item": { "Index": at, "Value": item } }),
                    );
                    branch(at, &*map.start, state.parameters_or(item, input, &context))
                };
                Ok(positions.map(item).collect())
            }
            _ => Ok(Vec::new()),
        }
    }
}

fn items_of(map: &Map, input: &Value, context: &Context<'_>) -> Fallible<Vec<Value>> {
    let selected = match &map.items {
        Some(path) => path.select(input, context)?.into_owned(),
        None => input.clone(),
    };
    match selected {
        Value::Array(items) if items.len() <= MAX_ITEMS => Ok(items),
        _ => Err(StateError::runtime(format_args!(
            "a Map's items must be an array of at most {MAX_ITEMS}"
        ))),
    }
}
