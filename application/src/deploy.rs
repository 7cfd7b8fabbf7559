//! Makes an OpenWhisk namespace hold an application's actions, and no others of that application.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use trapeze_monitor::State;
use trapeze_monitor::clients::openwhisk::{Method, OpenWhiskClient};
use trapeze_monitor::keys::envelope::Keys;
use trapeze_monitor::keys::{Key, new_secret};
use trapeze_monitor::secret;

use crate::App;
use crate::connection::Connection;
pub use crate::document::Runtime;
use crate::document::{self, DIGEST, Document, OWNER};
use crate::package::Packer;
use crate::secrets::Secrets;

const PAGE: usize = 200;

/// A `Plan` lists the changes that a deployment would make. Deploying twice changes nothing the second time.
#[derive(Debug)]
pub struct Plan {
    /// The changes are made in this order: a sequence comes after its steps, and deletions come last.
    pub steps: Vec<Step>,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub struct Step {
    name: String,
    change: Change,
}

#[derive(Debug)]
enum Change {
    Create(Document),
    Update(Document),
    Keep,
    Delete,
}

/// A `Found` holds the annotations of an action that is already in the namespace.
struct Found {
    owner: Option<String>,
    digest: Option<String>,
}

/// Works out what deploying `app` would change. Without a `connection`, the namespace is taken to
/// be empty. With `force`, actions that belong to no application or to another are replaced.
pub async fn plan(
    app: &App,
    state: &State,
    connection: Option<&Connection>,
    runtime: &Runtime,
    force: bool,
) -> Result<Plan> {
    // Code cannot be searched for a secret that cannot be read.
    for name in secret::ALL {
        secret::read(name)?;
    }
    let keys = state.envelope_keys()?;
    let mut packer = Packer::new(Secrets::new(state, connection.map(|it| &*it.key)));
    let built = document::build(app, &keys, runtime, &mut packer)?;
    let mut found = match connection {
        Some(connection) => list(&connection.openwhisk).await?,
        None => BTreeMap::new(),
    };
    let is_ours = |found: &Found| found.owner.as_ref() == Some(&app.outline.name);
    let mut steps = Vec::new();
    for document in built.documents {
        let name = document.name.clone();
        let change = match found.remove(&name) {
            None => Change::Create(document),
            Some(found) if found.digest.as_ref() == Some(&document.digest) => Change::Keep,
            Some(found) if force || is_ours(&found) => Change::Update(document),
            Some(Found { owner, .. }) => bail!(
                "the namespace has an action {name:?} {}; rename yours, or replace it with --force",
                owner.map_or("that is part of no application".into(), |owner| {
                    format!("of the application {owner:?}")
                })
            ),
        };
        steps.push(Step { name, change });
    }
    for (name, _) in found.into_iter().filter(|(_, found)| is_ours(found)) {
        let change = Change::Delete;
        steps.push(Step { name, change });
    }
    let mut warnings = built.warnings;
    warnings.extend(runtime.warning());
    warnings.extend(app.need_for_a_worker());
    Ok(Plan { steps, warnings })
}

/// Returns a warning, with the right digest, for each declassifier or granter whose code is not what the
/// policy pins. It does not create a deployment key.
pub fn stale_pins(mut app: App, state: &State) -> Result<Vec<String>> {
    app.actions
        .retain(|name, _| app.policy.pinned_digest(name).is_some());
    app.sequences.clear();
    let keys = Keys::new(Key::new(&new_secret()?)?.envelopes, []);
    let mut packer = Packer::new(Secrets::new(state, None));
    Ok(document::build(&app, &keys, &Runtime::default(), &mut packer)?.warnings)
}

async fn list(openwhisk: &OpenWhiskClient) -> Result<BTreeMap<String, Found>> {
    let mut found = BTreeMap::new();
    for skip in (0..).step_by(PAGE) {
        let query = [("limit", &*PAGE.to_string()), ("skip", &*skip.to_string())];
        let page = request(openwhisk, Method::GET, &["actions"], &query, None).await?;
        let page = page
            .as_array()
            .context("OpenWhisk's list of actions is not a list")?;
        // An action in a package has the package's name in its namespace, after a slash.
        let is_ours_to_name = |action: &&Value| !action["namespace"].to_string().contains('/');
        for action in page.iter().filter(is_ours_to_name) {
            let annotation = |key| {
                let pair = action["annotations"]
                    .as_array()?
                    .iter()
                    .find(|it| it["key"] == key);
                pair?["value"].as_str().map(String::from)
            };
            let (owner, digest) = (annotation(OWNER), annotation(DIGEST));
            let name = action["name"].as_str().unwrap_or_default();
            found.insert(name.into(), Found { owner, digest });
        }
        if page.len() < PAGE {
            break;
        }
    }
    Ok(found)
}

impl Step {
    pub async fn perform(&self, openwhisk: &OpenWhiskClient) -> Result<()> {
        let path = ["actions", &self.name];
        let (document, overwrite) = match &self.change {
            Change::Keep => return Ok(()),
            Change::Delete => {
                return request(openwhisk, Method::DELETE, &path, &[], None)
                    .await
                    .map(drop);
            }
            Change::Create(document) => (document, "false"),
            Change::Update(document) => (document, "true"),
        };
        let mut body = document.body.clone();
        if let Some(code) = &document.code {
            body["exec"]["code"] = (**code).into();
        }
        let (query, body) = ([("overwrite", overwrite)], Some(body.to_string()));
        request(openwhisk, Method::PUT, &path, &query, body)
            .await
            .map(drop)
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.change {
            Change::Create(_) => "create",
            Change::Update(_) => "update",
            Change::Keep => "keep",
            Change::Delete => "delete",
        };
        write!(f, "{verb} {}", self.name)
    }
}

async fn request(
    openwhisk: &OpenWhiskClient,
    method: Method,
    path: &[&str],
    query: &[(&str, &str)],
    body: Option<String>,
) -> Result<Value> {
    let (status, body) = openwhisk.request(method, path, query, body).await?;
    let (host, reply) = (
        openwhisk.host(),
        serde_json::from_slice(&body).unwrap_or(Value::Null),
    );
    let said = reply["error"]
        .as_str()
        .unwrap_or_default()
        .replace(char::is_control, " ");
    match status.as_u16() {
        200 => Ok(reply),
        401 | 403 => bail!("OpenWhisk at {host} refuses the namespace key"),
        400 if said.contains("kind") || said.contains("runtime") => bail!(
            "OpenWhisk at {host} says: {said:.500}\n  help: register Trapeze's kind there, or use --docker IMAGE"
        ),
        _ => bail!("OpenWhisk at {host} answered {status}: {said:.500}"),
    }
}
