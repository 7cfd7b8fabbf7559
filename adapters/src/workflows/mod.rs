//! Workflows in the Amazon States Language, behind the Step Functions API.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use trapeze_policy::PolicyError;

use crate::aws::json::{JsonError, Request};
use crate::shim::Session;
use crate::worker::Worker;

/// A state machine that has been checked.
#[derive(Debug, Clone)]
pub struct Machine;

impl Machine {
    /// `actions` are those that its tasks may name. `file_name` is for error messages.
    pub fn parse(
        _file_name: &str,
        _text: &str,
        _actions: &BTreeSet<String>,
    ) -> Result<Self, PolicyError> {
        Ok(Self)
    }

    /// The activities that its tasks name.
    pub fn activities(&self) -> BTreeSet<String> {
        BTreeSet::new()
    }
}

pub(crate) async fn answer(
    _session: &Arc<Session>,
    request: Request,
) -> Result<serde_json::Value, JsonError> {
    Err(request.unsupported())
}

pub(crate) async fn work(_worker: Arc<Worker>, _machines: BTreeMap<String, Machine>) {}
