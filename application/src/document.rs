//! An application's actions as OpenWhisk's API takes them. `dev` and `deploy` install the same ones.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value, json};
use trapeze_monitor::application::{BoundCharter, CHARTER_PARAMETER, Charter, Sequence};
use trapeze_monitor::keys::envelope::Keys;

use crate::package::{Package, Packer};
use crate::{Action, App, Web};

/// This annotation names an action's application.
pub(crate) const OWNER: &str = "trapeze-application";
/// This annotation differs whenever an action must be installed again.
pub(crate) const DIGEST: &str = "trapeze-digest";
/// A charter may be this large. It is OpenWhisk's limit for bound parameters, where version 1 kept the
/// charter.
const MAX_CHARTER_BYTES: usize = 1 << 20;
/// Parameters of up to this many bytes are also bound in OpenWhisk. It adds them to each call, and this much
/// fits in a message beside the largest payload.
const MAX_SHOWN_BYTES: usize = 8 * 1024;
const RUNTIMES: &str = include_str!("../../image/runtimes.json");

/// A `Runtime` names the kind or Docker image on which OpenWhisk runs the code.
#[derive(Debug, Clone)]
pub enum Runtime {
    Kind(String),
    Docker(String),
}

impl Runtime {
    /// Warns of an image that every cold start must pull. OpenWhisk falls back on a local image
    /// only if it has a tag other than `latest`.
    pub(crate) fn warning(&self) -> Option<String> {
        let Self::Docker(image) = self else {
            return None;
        };
        // A registry's port comes before the last slash.
        let tag = image.rsplit('/').next()?.split_once(':').map(|it| it.1);
        matches!(tag, None | Some("latest")).then(|| {
            format!(
                "each cold start must pull {image:?} from its registry; to use a local image, give it a tag other than latest"
            )
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Document {
    pub name: String,
    pub digest: String,
    /// This JSON installs the action. It leaves out the code, which several actions may share.
    pub body: Value,
    /// This holds the action's code. A sequence has none.
    pub code: Option<Arc<str>>,
}

#[derive(Debug)]
pub(crate) struct Built {
    /// The actions are installed in this order: a sequence comes after its steps.
    pub documents: Vec<Document>,
    pub warnings: Vec<String>,
}

struct Builder<'a> {
    app: &'a App,
    keys: &'a Keys,
    runtime: &'a Runtime,
}

impl Default for Runtime {
    /// Returns the kind that `image/runtimes.json` registers.
    fn default() -> Self {
        let manifest: Value = serde_json::from_str(RUNTIMES).unwrap_or_default();
        let kind = manifest["runtimes"]["trapeze"][0]["kind"].as_str();
        Self::Kind(kind.unwrap_or("trapeze:default").into())
    }
}

pub(crate) fn build(
    app: &App,
    keys: &Keys,
    runtime: &Runtime,
    packer: &mut Packer,
) -> Result<Built> {
    let builder = Builder { app, keys, runtime };
    let (mut documents, mut sequences, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for (name, action) in &app.actions {
        let package = checked_package(action, packer)
            .with_context(|| format!("the action {name:?}, in {:?}", action.code))?;
        warnings.extend(stale_pin(app, name, action, &package)?);
        documents.push(builder.action(app.charter(name), action, &package, action.web)?);
        for (sequence_name, sequence) in &app.sequences {
            let Some((_, later)) = sequence.steps.split_first().filter(|s| s.0 == name) else {
                continue;
            };
            let charter = Charter {
                sequence: Some(Sequence {
                    name: sequence_name.clone(),
                    later_steps: later.into(),
                }),
                ..app.charter(name)
            };
            let first = charter.installed_name();
            documents.push(builder.action(charter, action, &package, Web::No)?);
            let steps = std::iter::once(&first).chain(later);
            sequences.push(builder.sequence(sequence_name, steps, sequence.web));
        }
    }
    documents.append(&mut sequences);
    Ok(Built {
        documents,
        warnings,
    })
}

fn checked_package(action: &Action, packer: &mut Packer) -> Result<Package> {
    let package = packer.pack(&action.code)?;
    ensure!(
        package.has_entry || action.main.contains('.'),
        "it has no index.js, package.json, __main__.py or exec at its top; add one, or set main = \"FILE.FUNCTION\""
    );
    let parameters = serde_json::to_vec(&action.parameters)?;
    packer.secrets.check_content("a parameter", &parameters)?;
    for (name, value) in &action.env {
        let variable = format!("{name}={value}");
        packer
            .secrets
            .check_content("its env", variable.as_bytes())?;
    }
    Ok(package)
}

fn stale_pin(app: &App, name: &str, action: &Action, package: &Package) -> Result<Option<String>> {
    let Some(pinned) = app.policy.pinned_digest(name) else {
        return Ok(None);
    };
    let actual = package.declassifier_digest(&action.main)?;
    let (role, effect) = app.policy.when_not_pinned(name);
    Ok((actual != pinned).then(|| {
        format!(
            "the code of the {role} {name:?} does not match its digest, so it {effect}. \
             If you trust the code, put digest = \"{actual}\" in the policy"
        )
    }))
}

impl Builder<'_> {
    fn action(
        &self,
        charter: Charter,
        action: &Action,
        package: &Package,
        web: Web,
    ) -> Result<Document> {
        let mut exec = match self.runtime {
            Runtime::Kind(kind) => json!({ "kind": kind }),
            Runtime::Docker(image) => json!({ "kind": "blackbox", "image": image }),
        };
        exec["main"] = action.main.clone().into();
        exec["binary"] = package.is_zip.into();
        // The charter has the values that count. These let OpenWhisk show them, and refuse a change early.
        let is_shown = json!(action.parameters).to_string().len() <= MAX_SHOWN_BYTES;
        let bound = action.parameters.iter().filter(|_| is_shown);
        let mut bound: Vec<_> = bound.map(|(key, it)| pair(key, it.clone())).collect();
        // A proxy of version 1 refuses this, and would otherwise run a native action with no policy.
        bound.push(json!({ "key": CHARTER_PARAMETER, "value": "in main", "init": true }));
        let body = json!({
            "exec": exec,
            "limits": {
                "timeout": action.timeout.as_millis() as u64,
                "memory": action.memory.0 >> 20,
                "concurrency": 1,
            },
            "parameters": bound,
        });
        let name = charter.installed_name();
        let parameters = Some(action.parameters.clone());
        let bound_charter = BoundCharter {
            charter,
            parameters,
            env: action.env.clone(),
        };
        let main = bound_charter.seal_after(&action.main, self.keys);
        let main = main.context("the action's charter")?;
        ensure!(
            main.len() <= MAX_CHARTER_BYTES,
            "the charter of {name:?} takes {} kB, and may take {}; it holds the policy, the manifest's \
             names and the action's parameters and env, so shorten those, or move data into the action's code",
            main.len() >> 10,
            MAX_CHARTER_BYTES >> 10
        );
        // Sealing gives other bytes each time, so the digest covers what is sealed, and with which key.
        let unsealed = json!([package.hash, bound_charter, self.keys.id()]);
        let mut document = self.finish(name, body, web, &unsealed);
        document.body["exec"]["main"] = main.into();
        document.code = Some(package.code.clone());
        Ok(document)
    }

    fn sequence<'a>(
        &self,
        name: &str,
        steps: impl Iterator<Item = &'a String>,
        web: Web,
    ) -> Document {
        let components: Value = steps.map(|step| format!("/_/{step}")).collect();
        let body = json!({ "exec": { "kind": "sequence", "components": components } });
        self.finish(name.into(), body, web, &Value::Null)
    }

    /// Adds the annotations and the digest. An update keeps the annotations that it does not
    /// mention, so the false ones are written too.
    fn finish(&self, name: String, mut body: Value, web: Web, beside: &Value) -> Document {
        let mut annotations = vec![
            pair("web-export", web != Web::No),
            pair("raw-http", web == Web::Raw),
            pair("final", true),
            // The proxy needs it for calls, and keeps it from the code.
            pair("provide-api-key", true),
            pair(OWNER, &*self.app.outline.name),
        ];
        let whole = json!([body, annotations, beside]).to_string();
        let digest = hex::encode(digest(&SHA256, whole.as_bytes()));
        annotations.push(pair(DIGEST, &*digest));
        body["annotations"] = annotations.into();
        Document {
            name,
            digest,
            body,
            code: None,
        }
    }
}

pub(crate) fn pair(key: &str, value: impl Into<Value>) -> Value {
    json!({ "key": key, "value": value.into() })
}
