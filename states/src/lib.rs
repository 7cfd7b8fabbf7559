//! The Amazon States Language, with JSONPath: what a definition says. It knows nothing of labels.

pub mod arn;
mod choice;
pub mod data;
mod expression;
mod intrinsics;
mod path;
mod query;
mod reader;
mod recovery;
mod source;
mod step;
mod task;
mod template;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;
use trapeze_policy::PolicyError;

use choice::Rule;
use data::{Fallible, within_limits};
pub use intrinsics::uuid;
pub use path::Context;
use path::{Filter, Path, Placement};
use recovery::{Catcher, Retrier};
pub use task::{Resource, Task};
pub use template::Setting;
use template::Template;

/// A `Machine` is a state machine that has been checked.
#[derive(Debug, Clone)]
pub struct Machine {
    pub text: String,
    pub start: String,
    /// This holds all states by name, those of the branches too, as no two have the same name.
    pub states: BTreeMap<String, State>,
    /// A run may take this many milliseconds.
    pub timeout: Option<i64>,
}

/// A `State` is one state of a machine. A field that its type of state cannot have is here with its default.
#[derive(Debug, Clone)]
pub struct State {
    pub kind: Kind,
    pub input: Filter,
    /// This holds the state's `Parameters`, or a Map's `ItemSelector`.
    parameters: Option<Template>,
    selector: Option<Template>,
    result: Placement,
    pub output: Filter,
    pub retriers: Vec<Retrier>,
    pub catchers: Vec<Catcher>,
    /// This names the state that follows, which for a Choice is its `Default`.
    pub next: Option<String>,
}

#[derive(Debug, Clone)]
pub enum Kind {
    Pass(Option<Value>),
    Task(Task),
    Choice(Vec<(Rule, String)>),
    WaitFor(Setting<i64>),
    WaitUntil(Setting<i64>),
    Succeed,
    Fail {
        error: Option<Setting<String>>,
        cause: Option<Setting<String>>,
    },
    /// A Parallel state names the first state of each branch.
    Parallel(Vec<String>),
    Map(Map),
}

#[derive(Debug, Clone)]
pub struct Map {
    pub start: String,
    pub items: Option<Path>,
    pub concurrency: Option<Setting<u32>>,
    /// At most this many items run at once, whatever `concurrency` says.
    pub widest: u32,
}

impl Machine {
    /// Reads and checks a definition. `actions` are those that its tasks may name. `file_name` is for error
    /// messages.
    pub fn parse(
        file_name: &str,
        text: &str,
        actions: &BTreeSet<String>,
    ) -> Result<Self, PolicyError> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        reader::read(text, Some(actions)).map_err(|error| error.in_file(file_name, text))
    }

    /// Reads the definition that a run began with. An action that has gone since fails when it is called.
    pub fn parse_saved(text: &str) -> Result<Self, PolicyError> {
        reader::read(text, None)
    }

    /// Returns the activities that its tasks name.
    pub fn activities(&self) -> BTreeSet<String> {
        let activity = |state: &State| match &state.kind {
            Kind::Task(Task {
                resource: Resource::Activity(name),
                ..
            }) => Some(name.clone()),
            _ => None,
        };
        self.states.values().filter_map(activity).collect()
    }
}

impl State {
    /// Fills in `Parameters` from what `InputPath` gave. Without them, it returns `otherwise`.
    pub fn parameters_or(
        &self,
        otherwise: &Value,
        input: &Value,
        context: &Context<'_>,
    ) -> Fallible<Value> {
        match &self.parameters {
            Some(template) => template.fill(input, context),
            None => within_limits(otherwise.clone()),
        }
    }

    /// Makes the state's output from a result, by `ResultSelector`, `ResultPath` and `OutputPath`.
    pub fn output_with(
        &self,
        raw: &Value,
        result: Value,
        context: &Context<'_>,
    ) -> Fallible<Value> {
        let selected = match &self.selector {
            Some(template) => template.fill(&result, context)?,
            None => result,
        };
        self.output_from(&self.result.apply(raw, selected)?, context)
    }

    /// Makes the state's output by `OutputPath` alone.
    pub fn output_from(&self, data: &Value, context: &Context<'_>) -> Fallible<Value> {
        within_limits(self.output.apply(data, context).map(Cow::into_owned)?)
    }
}
