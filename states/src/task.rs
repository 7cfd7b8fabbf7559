//! What a Task state runs.

use std::collections::BTreeSet;

use trapeze_policy::file::Parsed;

use super::source::{Fields, Node, suggest};
use super::template::{SOME_SECONDS, Setting, Template};
use crate::arn;

const INVOKE: &str = "states:::lambda:invoke";
const INVOKE_AND_WAIT: &str = "states:::lambda:invoke.waitForTaskToken";

#[derive(Debug, Clone)]
pub struct Task {
    pub resource: Resource,
    /// The task may take this many milliseconds.
    pub timeout: Option<Setting<i64>>,
    pub heartbeat: Option<Setting<i64>>,
}

#[derive(Debug, Clone)]
pub enum Resource {
    Action(String),
    /// The task is a `lambda:invoke`, whose result has the action's as its `Payload`.
    Invoke(String),
    /// The task is a `lambda:invoke.waitForTaskToken`, whose result comes later, with the task's token.
    InvokeAndWait(String),
    Activity(String),
}

impl Task {
    /// Reads a task, with the template of what it is sent. `actions` is `None` if any name will do.
    pub(crate) fn read(
        fields: &Fields<'_>,
        actions: Option<&BTreeSet<String>>,
    ) -> Parsed<(Self, Option<Template>)> {
        let node = fields.require("Resource")?;
        let text = node.text()?;
        let mut payload = fields.read("Parameters", Template::read)?;
        let after_partition = text
            .strip_prefix("arn:")
            .and_then(|rest| rest.split_once(':'));
        let resource = match after_partition.map(|(_, rest)| rest) {
            Some(integration @ (INVOKE | INVOKE_AND_WAIT)) => {
                let (function, template) = read_invoke(fields.require("Parameters")?)?;
                let action = read_action(function, actions)?;
                payload = Some(template);
                match integration {
                    INVOKE => Resource::Invoke(action),
                    _ => Resource::InvokeAndWait(action),
                }
            }
            Some(_) => match arn::activity(&text) {
                Some(name) => Resource::Activity(name.into()),
                None => Resource::Action(read_action(node, actions)?),
            },
            None => Resource::Action(read_action(node, actions)?),
        };
        let task = Self {
            resource,
            timeout: Setting::read(fields, "TimeoutSeconds", SOME_SECONDS)?,
            heartbeat: Setting::read(fields, "HeartbeatSeconds", SOME_SECONDS)?,
        };
        match fields.one_of(&["HeartbeatSeconds", "HeartbeatSecondsPath"])? {
            Some(entry) if !task.has_token() => Err((entry.key)
                .error("only a task with a token gets heartbeats")
                .help("use TimeoutSeconds, an activity or .waitForTaskToken")),
            _ => Ok((task, payload)),
        }
    }

    pub fn has_token(&self) -> bool {
        matches!(
            self.resource,
            Resource::InvokeAndWait(_) | Resource::Activity(_)
        )
    }
}

/// Reads the `FunctionName` and the `Payload` of a `lambda:invoke`.
fn read_invoke(parameters: Node<'_>) -> Parsed<(Node<'_>, Template)> {
    let fields = parameters.fields()?;
    fields.only(&["FunctionName Payload Payload.$ InvocationType"])?;
    if let Some(kind) = fields
        .get("InvocationType")
        .filter(|kind| kind.value() != "RequestResponse")
    {
        return Err(kind.error("only \"RequestResponse\" is supported"));
    }
    let payload = fields.one_of(&["Payload", "Payload.$"])?;
    let payload = payload.map_or(Ok(Template::Object(Vec::new())), Template::read_field)?;
    Ok((fields.require("FunctionName")?, payload))
}

fn read_action(node: Node<'_>, actions: Option<&BTreeSet<String>>) -> Parsed<String> {
    let text = node.text()?;
    let name = text
        .split_once(":function:")
        .map_or(&*text, |(_, name)| name);
    let name = name.strip_suffix(":$LATEST").unwrap_or(name);
    if name.contains(':') {
        return Err(node.error("this resource is not supported").help(
            "give an action's name, a Lambda ARN that ends in :function:NAME, an activity's ARN, \
             or arn:aws:states:::lambda:invoke with or without .waitForTaskToken",
        ));
    }
    match actions {
        Some(actions) if !actions.contains(name) => {
            let error = node.error(format!("the application has no action {name:?}"));
            Err(suggest(error, name, actions.iter().map(String::as_str)))
        }
        _ => Ok(name.into()),
    }
}
