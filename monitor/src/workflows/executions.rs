//! How an activation starts a workflow's run, and asks what has become of one.

use std::sync::Arc;

use serde_json::Value;
use trapeze_common::clock::now;
use trapeze_policy::{Label, NameSpace};

use super::run::{self, RUNNING, Run};
use crate::application::Application;
use crate::context::{Context, Fault};

/// `Workflows` lets one activation use the application's workflows.
#[derive(Debug, Clone, Copy)]
pub struct Workflows<'a> {
    pub(super) cx: &'a Arc<Context>,
    pub(super) application: &'a Application,
}

/// A `Workflow` stands for one workflow that the application has.
#[derive(Debug)]
pub struct Workflow<'a> {
    cx: &'a Arc<Context>,
    name: String,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("there is an execution {0:?} already")]
    NameTaken(String),
}

impl Context {
    /// Returns the application's workflows. It fails unless the action is part of an application.
    pub fn workflows(self: &Arc<Self>) -> Result<Workflows<'_>, Fault> {
        Ok(Workflows {
            application: &self.deployment()?.application,
            cx: self,
        })
    }
}

impl<'a> Workflows<'a> {
    pub fn named(self, name: &str) -> Result<Workflow<'a>, Fault> {
        let declared = &self.application.workflows;
        let found = declared.get(name).cloned();
        let name = found.ok_or_else(|| Fault::undeclared("workflow", name, declared))?;
        Ok(Workflow { cx: self.cx, name })
    }

    /// Returns the newest record of a run that the activation may read.
    pub async fn describe(self, workflow: &str, run: &str) -> Result<Option<Value>, Fault> {
        let key = run::key(&self.application.name, workflow, run);
        let found = self.cx.view()?.get_any(&key).await?;
        Ok(found.and_then(|found| serde_json::from_slice(&found.bytes).ok()))
    }
}

impl Workflow<'_> {
    /// Starts a run at the activation's label, and returns its record. `input` is JSON text.
    pub async fn start(self, name: String, input: String) -> Result<Value, StartError> {
        let workflow = self.name;
        let work = |cx: Arc<Context>, label: Label| async move {
            cx.check_writer(&label, NameSpace::Workflow(&workflow))?;
            let run = Run {
                workflow,
                name,
                label: (&label).into(),
                input,
                started: now(),
            };
            let (deployment, context) = (cx.deployment()?, cx.security_context(label));
            cx.check_quota(&context.label, run.size(deployment)).await?;
            let (writer, causes) = (
                cx.writer().without_history(),
                cx.provenance().causes_of_its_work(),
            );
            let seen = cx
                .attempt(run.begin(deployment, writer, &context, causes))
                .await?;
            // As on AWS, a start can be repeated while its run lasts.
            match seen["status"] == RUNNING && seen["input"] == *run.input {
                true => Ok(seen),
                false => Err(StartError::NameTaken(run.name)),
            }
        };
        self.cx.at_a_fixed_label(work).await
    }
}
