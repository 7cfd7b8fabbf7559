//! A case of edition 2: its users, its requests, and what the model expects of each step.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::deployment::Event;

#[derive(Default)]
pub struct Case {
    /// They are new, so that no case depends on an earlier one.
    pub users: Vec<User>,
    pub requests: Vec<Request>,
    /// A step's number is its place here.
    pub expectations: Vec<Expectation>,
}

pub struct User {
    pub name: String,
    pub grants: Vec<String>,
    /// Otherwise the grants are in the user database.
    pub has_them_in_token: bool,
}

pub struct Request {
    pub user: Option<String>,
    pub action: &'static str,
    pub parameters: Value,
    /// The answer has this text, or else the request must be refused.
    pub answer: Option<&'static str>,
    /// These users may read the secret while it runs.
    pub hidden_users: Vec<String>,
    /// The next request does not wait for the work that this one sets off.
    pub is_overlapped: bool,
    /// The operator does this once the request's work is done.
    pub then: Option<Operation>,
}

pub enum Operation {
    /// The schedule ticks once.
    Tick,
    /// The tenant of this label is erased.
    Erase(String),
}

#[derive(Debug)]
pub struct Expectation {
    pub op: String,
    /// The step runs at this label, or else it must never run.
    pub label: Option<String>,
    pub outcome: Outcome,
    /// Otherwise a kill or a branch may keep the step from running.
    pub is_due: bool,
    /// Code that is about to be killed may run out of time in any step.
    pub may_fail: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    Any,
    Allowed,
    Refused,
    /// It is allowed, and its result has this text.
    Shows(String),
}

/// How often each operation was refused, and how often allowed, where the model said which.
pub type Verdicts = BTreeMap<String, [usize; 2]>;

impl Outcome {
    pub fn when(is_allowed: bool) -> Self {
        match is_allowed {
            true => Self::Allowed,
            false => Self::Refused,
        }
    }
}

impl Expectation {
    pub fn is_met_by(&self, label: &str, event: &Event) -> bool {
        self.label.as_deref() == Some(label)
            && match &self.outcome {
                Outcome::Any => true,
                _ if self.may_fail && event.has_failed => true,
                Outcome::Allowed => !event.has_failed,
                Outcome::Refused => event.has_failed,
                Outcome::Shows(text) => !event.has_failed && event.text.contains(text),
            }
    }
}

pub fn address_of(user: &str) -> String {
    format!("{user}@example.com")
}
