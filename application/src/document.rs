//! An application's actions as OpenWhisk's API takes them. `dev` and `deploy` install the same ones.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value, json};
use trapeze_adapters::application::{CHARTER_PARAMETER, Charter, Sequence};
use trapeze_adapters::envelope::Keys;

use crate::package::{Package, Packer};
use crate::{Action, App, Web};

/// The annotation that names an action's application.
pub(crate) const OWNER: &str = "trapeze-application";
/// The annotation that differs whenever an action must be installed again.
pub(crate) const DIGEST: &str = "trapeze-digest";
const RUNTIMES: &str = include_str!("../../image/runtimes.json");

/// What OpenWhisk runs the code on.
#[derive(Debug, Clone)]
pub enum Runtime {
    Kind(String),
    Docker(String),
}

#[derive(Debug, Clone)]
pub(crate) struct Document {
    pub name: String,
    pub digest: String,
    /// Without the code, which several actions may share.
    pub body: Value,
    /// `None` for a sequence.
    pub code: Option<Arc<str>>,
}

#[derive(Debug)]
pub(crate) struct Built {
    /// A sequence comes after its steps.
    pub documents: Vec<Document>,
    pub warnings: Vec<String>,
}

struct Builder<'a> {
    app: &'a App,
    keys: &'a Keys,
    runtime: &'a Runtime,
}

impl Default for Runtime {
    /// The kind that `image/runtimes.json` registers.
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
        documents.push(builder.action(&app.charter(name), action, &package, action.web)?);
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
            documents.push(builder.action(&charter, action, &package, Web::No)?);
            let first = charter.installed_name();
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
        "it has no index.js, package.json or exec at its top; add one, or set main = \"FILE.FUNCTION\""
    );
    let parameters = serde_json::to_vec(&action.parameters)?;
    packer.secrets.check_content("a parameter", &parameters)?;
    Ok(package)
}

fn stale_pin(app: &App, name: &str, action: &Action, package: &Package) -> Result<Option<String>> {
    let Some(declassifier) = app.policy.declassifiers().get(name) else {
        return Ok(None);
    };
    let actual = package.declassifier_digest(&action.main)?;
    Ok((actual != declassifier.digest).then(|| {
        format!(
            "the code of the declassifier {name:?} does not match its digest, so it runs at its \
             caller's label. If you trust the code, put digest = \"{actual}\" in the policy"
        )
    }))
}

impl Builder<'_> {
    fn action(
        &self,
        charter: &Charter,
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
        let bound = action.parameters.iter();
        let body = json!({
            "exec": exec,
            "limits": {
                "timeout": action.timeout.as_millis() as u64,
                "memory": action.memory.0 >> 20,
                "concurrency": 1,
            },
            "parameters": bound.map(|(key, value)| pair(key, value.clone())).collect::<Value>(),
        });
        // Sealing gives other bytes each time, so the digest covers what is sealed, and with which key.
        let unsealed = json!([package.hash, charter, self.keys.id()]);
        let mut document = self.finish(charter.installed_name(), body, web, &unsealed);
        let sealed = charter.seal(self.keys).context("the action's charter")?;
        if let Some(parameters) = document.body["parameters"].as_array_mut() {
            parameters.push(json!({ "key": CHARTER_PARAMETER, "value": sealed, "init": true }));
        }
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

    /// An update keeps the annotations that it does not mention, so the false ones are there too.
    fn finish(&self, name: String, mut body: Value, web: Web, beside: &Value) -> Document {
        let mut annotations = vec![
            pair("web-export", web != Web::No),
            pair("raw-http", web == Web::Raw),
            // Otherwise a caller could replace the charter on a cold start.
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
