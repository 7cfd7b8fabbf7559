//! Parallel and Map states: starts their branches, and goes on above all of them once they have ended.

use serde_json::{Value, json};

use super::branches::{self, Gathered};
use super::language::data::{Failure, Fallible};
use super::language::{Kind, Map, Setting, State};
use super::thread::{End, Link, Phase, Thread};
use super::turn::{Pause, Progress, Turn};
use crate::worker::jobs::{NEVER, Setback};

const MAX_ITEMS: usize = 10_000;

/// The same in every turn.
struct Plan {
    /// What `InputPath` gives.
    input: Value,
    items: Vec<Value>,
    count: usize,
    /// The most that hold a slot at once.
    width: usize,
}

impl Turn<'_> {
    pub async fn join(
        &mut self,
        state: &State,
        started: usize,
        is_stopped: bool,
    ) -> Result<Progress, Setback> {
        let plan = match self.plan(state) {
            Ok(plan) => plan,
            Err(failure) => return Ok(Progress::Failed(failure)),
        };
        let (database, policy, own) = (self.database(), self.policy(), &self.standing.label);
        // In this order, so that an item that fails in between does not just free its slot.
        let live = branches::live(database, self.job).await?;
        let failures = branches::labels_of_failures(database, policy, &[self.job]).await?;
        let has_failed = failures.iter().any(|at| policy.send(at, own).is_ok());
        let room = match is_stopped || has_failed {
            true => 0,
            false => plan.width.saturating_sub(live.with_a_slot),
        };
        let next = plan.count.min(started + room);
        if next > started || live.all > 0 {
            match self.branches(state, &plan, started..next) {
                Ok(branches) => self.effects.branches = branches,
                Err(failure) => return Ok(Progress::Failed(failure)),
            }
            self.thread.phase = Phase::Forked(next);
            return Ok(Progress::Paused(Pause::Until(NEVER)));
        }

        let labels = branches::labels(database, policy, self.job).await?;
        let above_all = (labels.iter()).fold(own.clone(), |all, next| policy.join(&all, next));
        let gathered = branches::gather(database, self.job).await?;
        let mut causes = self.thread.causes.clone();
        branches::add_causes(database, self.job, &mut causes).await?;
        self.thread.causes = causes;
        self.move_to(self.standing.at(above_all))?;
        (self.effects.has_joined, self.must_save) = (true, true);
        Ok(match gathered {
            Gathered::Ended(result) if !is_stopped => self.conclude(state, result),
            _ => Progress::Paused(Pause::Ended(End::Stopped)),
        })
    }

    fn plan(&self, state: &State) -> Fallible<Plan> {
        let context = self.context();
        let input = state.input.apply(&self.thread.data, &context)?.into_owned();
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

    /// It fails only for a Parallel, and so before any branch has started.
    fn branches(
        &self,
        state: &State,
        plan: &Plan,
        positions: std::ops::Range<usize>,
    ) -> Fallible<Vec<Thread>> {
        let (thread, input, mut context) = (&self.thread, &plan.input, self.context());
        let link = |position: usize| Link {
            parent: self.job.into(),
            position: position as i64,
            slot: (plan.count > plan.width).then(|| thread.standing.label.clone()),
        };
        match &state.kind {
            Kind::Parallel(starts) if !positions.is_empty() => {
                let data = state.parameters_or(input, input, &context)?;
                let branch = |at: usize| thread.branch(link(at), &starts[at], data.clone());
                Ok(positions.map(branch).collect())
            }
            Kind::Map(map) => {
                let item = |at: usize| {
                    let item = &plan.items[at];
                    context.set(
                        "Map",
                        move || json!({ "Item": { "Index": at, "Value": item } }),
                    );
                    let data = state.parameters_or(item, input, &context);
                    let mut branch = thread.branch(link(at), &map.start, Value::Null);
                    match data {
                        Ok(data) => branch.data = data,
                        Err(failure) => branch.phase = Phase::Doomed(failure),
                    }
                    branch
                };
                Ok(positions.map(item).collect())
            }
            _ => Ok(Vec::new()),
        }
    }
}

fn items_of(
    map: &Map,
    input: &Value,
    context: &super::language::Context<'_>,
) -> Fallible<Vec<Value>> {
    let selected = match &map.items {
        Some(path) => path.select(input, context)?.into_owned(),
        None => input.clone(),
    };
    match selected {
        Value::Array(items) if items.len() <= MAX_ITEMS => Ok(items),
        _ => Err(Failure::runtime(format_args!(
            "a Map's items must be an array of at most {MAX_ITEMS}"
        ))),
    }
}
